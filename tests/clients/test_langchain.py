"""LangChain against the built binary, on both of OpenAI's APIs."""

import unittest

from common import ECHO, HELLO, RESULTS, WEATHER, Report, on_every_target
from langchain_core.tools import tool
from langchain_openai import ChatOpenAI


@tool
def weather(city: str) -> str:
    """Tells the weather in a city."""
    return WEATHER[city]


def connect(target):
    settings = {"base_url": target["url"], "api_key": target["jwt"], "model": target["model"], "max_retries": 0}
    return [ChatOpenAI(**settings, temperature=0, use_responses_api=responses) for responses in (False, True)]


class LangChain(unittest.TestCase):
    @on_every_target(connect)
    def test_stream(self, chats, _):
        for chat in chats:
            self.assertEqual("".join(chunk.text for chunk in chat.stream(HELLO)), ECHO)

    @on_every_target(connect)
    def test_tool_loop(self, chats, _):
        for chat in (chat.bind_tools([weather]) for chat in chats):
            first, *rest = chat.stream(HELLO)
            message = sum(rest, first)
            results = [weather.invoke(call) for call in message.tool_calls]
            self.assertEqual(chat.invoke([*HELLO, message, *results]).text, RESULTS)

    @on_every_target(connect)
    def test_structured_output(self, chats, _):
        for chat in chats:
            self.assertEqual(chat.with_structured_output(Report).invoke(HELLO), Report(city="Paris", degrees=21))
