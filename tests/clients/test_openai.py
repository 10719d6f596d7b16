"""The official Python SDK against the built binary."""

import json
import unittest

import openai
from common import ECHO, HELLO, RESULTS, SANDBOX, WEATHER, City, Report, on_every_target


def connect(target):
    # Strict, so that a reply which lacks a required field is an error.
    return openai.OpenAI(base_url=target["url"], api_key=target["jwt"], max_retries=0, _strict_response_validation=True)


class Chat(unittest.TestCase):
    @on_every_target(connect)
    def test_models(self, client, model):
        self.assertIn(model, [listed.id for listed in client.models.list()])
        self.assertEqual(client.models.retrieve(model).id, model)

    @on_every_target(connect)
    def test_whole(self, client, model):
        reply = client.chat.completions.create(model=model, messages=HELLO, temperature=0.2, max_tokens=100)
        self.assertEqual((reply.choices[0].message.content, reply.choices[0].finish_reason), (ECHO, "stop"))
        self.assertEqual(reply.usage.prompt_tokens_details.cached_tokens, 4)

    @on_every_target(connect)
    def test_stream(self, client, model):
        options = {"stream": True, "stream_options": {"include_usage": True}}
        *chunks, last = client.chat.completions.create(model=model, messages=HELLO, **options)
        self.assertEqual("".join(chunk.choices[0].delta.content or "" for chunk in chunks), ECHO)
        self.assertEqual((last.choices, last.usage.completion_tokens_details.reasoning_tokens), ([], 2))

    @on_every_target(connect)
    def test_tool_loop(self, client, model):
        request = {"model": model, "tools": [openai.pydantic_function_tool(City, name="weather")]}
        with client.chat.completions.stream(messages=HELLO, **request) as stream:
            message = stream.get_final_completion().choices[0].message
        self.assertEqual(message.role, "assistant")
        results = [
            {"role": "tool", "tool_call_id": call.id, "content": WEATHER[call.function.parsed_arguments.city]}
            for call in message.tool_calls
        ]
        reply = client.chat.completions.create(messages=[*HELLO, message, *results], **request)
        self.assertEqual(reply.choices[0].message.content, RESULTS)

    @on_every_target(connect)
    def test_structured_output(self, client, model):
        reply = client.chat.completions.parse(model=model, messages=HELLO, response_format=Report)
        self.assertEqual(reply.choices[0].message.parsed, Report(city="Paris", degrees=21))

    def test_a_bad_jwt_is_an_authentication_error(self):
        with connect({**SANDBOX, "jwt": "bad"}) as client, self.assertRaises(openai.AuthenticationError):
            client.models.list()

    def test_the_sandbox_streams(self):
        with connect(SANDBOX) as client:
            chunks = client.chat.completions.create(model="sandbox-echo", messages=HELLO, stream=True)
            text = "".join(chunk.choices[0].delta.content or "" for chunk in chunks)
        self.assertEqual(text, f"This is a simulated reply. {ECHO}")

    def test_the_sandbox_calls_tools_fills_schemas_and_embeds(self):
        with connect(SANDBOX) as client:
            tools = [openai.pydantic_function_tool(City, name="weather")]
            reply = client.chat.completions.parse(model="sandbox-echo", messages=HELLO, tools=tools)
            self.assertEqual(reply.choices[0].message.tool_calls[0].function.parsed_arguments, City(city="sandbox"))
            response = client.responses.parse(model="sandbox-echo", input="hello", text_format=Report)
            self.assertEqual(response.output_parsed, Report(city="sandbox", degrees=1))
            vectors = client.embeddings.create(model="sandbox-embedding", input=["a", "b"], encoding_format="float")
            self.assertEqual([len(entry.embedding) for entry in vectors.data], [32, 32])


class Responses(unittest.TestCase):
    @on_every_target(connect)
    def test_stream(self, client, model):
        with client.responses.stream(model=model, input=HELLO) as stream:
            text = "".join(event.delta for event in stream if event.type == "response.output_text.delta")
            self.assertEqual((text, stream.get_final_response().output_text), (ECHO, ECHO))

    @on_every_target(connect)
    def test_tool_loop(self, client, model):
        tool = {"type": "function", "name": "weather", "parameters": City.model_json_schema()}
        with client.responses.stream(model=model, input=HELLO, tools=[tool]) as stream:
            output = stream.get_final_response().output
        calls = [(item.call_id, json.loads(item.arguments)) for item in output if item.type == "function_call"]
        results = [{"type": "function_call_output", "call_id": id, "output": WEATHER[of["city"]]} for id, of in calls]
        response = client.responses.create(model=model, input=[*HELLO, *output, *results], tools=[tool])
        self.assertEqual((response.output_text, response.usage.total_tokens), (RESULTS, 16))

    @on_every_target(connect)
    def test_structured_output(self, client, model):
        response = client.responses.parse(model=model, input=HELLO, text_format=Report)
        self.assertEqual(response.output_parsed, Report(city="Paris", degrees=21))
