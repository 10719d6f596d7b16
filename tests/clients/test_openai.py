"""The official Python SDK against the built binary. run.js starts it and passes the sessions in."""

import json
import os
import unittest

import openai

TARGETS = json.loads(os.environ["TARGETS"])
SANDBOX = json.loads(os.environ["SANDBOX"])
HELLO = [{"role": "user", "content": "é雪🙂 hello"}]
ECHO = "You said: é雪🙂 hello"


def connect(target):
    # Strict, so that a reply which lacks a required field is an error.
    return openai.OpenAI(base_url=target["url"], api_key=target["jwt"], max_retries=0, _strict_response_validation=True)


def on_every_target(test):
    def run(self):
        self.assertGreaterEqual(len(TARGETS), 5)
        for target in TARGETS:
            with self.subTest(target["name"]), connect(target) as client:
                test(self, client, target["model"])

    return run


class Chat(unittest.TestCase):
    @on_every_target
    def test_models(self, client, model):
        self.assertIn(model, [listed.id for listed in client.models.list()])
        self.assertEqual(client.models.retrieve(model).id, model)

    @on_every_target
    def test_whole(self, client, model):
        reply = client.chat.completions.create(model=model, messages=HELLO, temperature=0.2, max_tokens=100)
        self.assertEqual((reply.choices[0].message.content, reply.choices[0].finish_reason), (ECHO, "stop"))
        self.assertEqual(reply.usage.prompt_tokens_details.cached_tokens, 4)

    @on_every_target
    def test_stream(self, client, model):
        options = {"stream": True, "stream_options": {"include_usage": True}}
        *chunks, last = client.chat.completions.create(model=model, messages=HELLO, **options)
        self.assertEqual("".join(chunk.choices[0].delta.content or "" for chunk in chunks), ECHO)
        self.assertEqual((last.choices, last.usage.completion_tokens_details.reasoning_tokens), ([], 2))

    def test_a_bad_jwt_is_an_authentication_error(self):
        with connect({**SANDBOX, "jwt": "bad"}) as client, self.assertRaises(openai.AuthenticationError):
            client.models.list()

    def test_the_sandbox_streams(self):
        with connect(SANDBOX) as client:
            chunks = client.chat.completions.create(model="sandbox-echo", messages=HELLO, stream=True)
            text = "".join(chunk.choices[0].delta.content or "" for chunk in chunks)
        self.assertEqual(text, f"This is a simulated reply. {ECHO}")
