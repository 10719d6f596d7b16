"""Anthropic's Python SDK against the built binary."""

import unittest

import anthropic
from common import ECHO, HELLO, RESULTS, SANDBOX, TARGETS, WEATHER, City, Report, on_every_target

REQUEST = {"max_tokens": 2048, "messages": HELLO}


def connect(target):
    # Strict, so that a reply which lacks a required field is an error.
    settings = {"max_retries": 0, "_strict_response_validation": True}
    return anthropic.Anthropic(base_url=target["origin"], api_key=target["jwt"], **settings)


def text_of(message):
    return "".join(block.text for block in message.content if block.type == "text")


class Messages(unittest.TestCase):
    @on_every_target(connect)
    def test_models(self, client, model):
        self.assertIn(model, [listed.id for listed in client.models.list()])
        self.assertEqual(client.models.retrieve(model).id, model)

    @on_every_target(connect)
    def test_non_streaming(self, client, model):
        message = client.messages.create(model=model, system="Be brief.", **REQUEST)
        self.assertEqual((text_of(message), message.stop_reason), (ECHO, "end_turn"))
        usage = message.usage
        self.assertEqual(usage.cache_read_input_tokens, 4)
        self.assertEqual(usage.input_tokens + (usage.cache_creation_input_tokens or 0), 5)

    @on_every_target(connect)
    def test_stream(self, client, model):
        with client.messages.stream(model=model, **REQUEST) as stream:
            self.assertEqual("".join(stream.text_stream), ECHO)
            self.assertEqual(stream.get_final_message().usage.output_tokens, 7)

    @on_every_target(connect)
    def test_tool_loop_with_thinking(self, client, model):
        request = {
            "model": model,
            "max_tokens": 2048,
            "thinking": {"type": "enabled", "budget_tokens": 1024},
            "tools": [{"name": "weather", "input_schema": City.model_json_schema()}],
        }
        with client.messages.stream(messages=HELLO, **request) as stream:
            first = stream.get_final_message()
        self.assertEqual(first.stop_reason, "tool_use")
        results = [
            {"type": "tool_result", "tool_use_id": block.id, "content": WEATHER[block.input["city"]]}
            for block in first.content
            if block.type == "tool_use"
        ]
        turns = [*HELLO, {"role": "assistant", "content": first.content}, {"role": "user", "content": results}]
        self.assertEqual(text_of(client.messages.create(messages=turns, **request)), RESULTS)

    @on_every_target(connect)
    def test_structured_output(self, client, model):
        message = client.messages.parse(model=model, output_format=Report, **REQUEST)
        self.assertEqual(message.parsed_output, Report(city="Paris", degrees=21))

    def test_tokens_are_counted_only_by_an_upstream_that_can(self):
        claude = next(target for target in TARGETS if target["model"] == "claude-opus-5.5")
        with connect(claude) as client:
            self.assertEqual(client.messages.count_tokens(model=claude["model"], messages=HELLO).input_tokens, 42)
        with connect(SANDBOX) as client, self.assertRaises(anthropic.APIStatusError) as raised:
            client.messages.count_tokens(model=SANDBOX["model"], messages=HELLO)
        self.assertEqual(raised.exception.body["error"]["code"], "unsupported_endpoint")

    def test_errors_are_the_sdks_own(self):
        with connect({**SANDBOX, "jwt": "bad"}) as client, self.assertRaises(anthropic.AuthenticationError):
            client.messages.create(model=SANDBOX["model"], **REQUEST)
        with connect(SANDBOX) as client, self.assertRaises(anthropic.NotFoundError) as raised:
            client.messages.create(model="no-such-model", **REQUEST)
        self.assertEqual(raised.exception.body["error"]["type"], "not_found_error")
