"""Pydantic AI against the built binary, on all three APIs."""

import unittest

from common import ECHO, HELLO, RESULTS, WEATHER, Report, on_every_target
from pydantic_ai import Agent, NativeOutput
from pydantic_ai.models.anthropic import AnthropicModel
from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
from pydantic_ai.providers.anthropic import AnthropicProvider
from pydantic_ai.providers.openai import OpenAIProvider

PROMPT = HELLO[0]["content"]


def weather(city: str) -> str:
    """Tells the weather in a city."""
    return WEATHER[city]


def connect(target):
    provider = OpenAIProvider(base_url=target["url"], api_key=target["jwt"])
    return [
        OpenAIChatModel(target["model"], provider=provider),
        OpenAIResponsesModel(target["model"], provider=provider),
        AnthropicModel(target["model"], provider=AnthropicProvider(base_url=target["origin"], api_key=target["jwt"])),
    ]


class PydanticAI(unittest.TestCase):
    @on_every_target(connect)
    def test_a_conversation(self, models, _):
        for agent in (Agent(model, instructions="Be brief.") for model in models):
            first = agent.run_sync(PROMPT)
            second = agent.run_sync("again", message_history=first.all_messages())
            self.assertEqual((first.output, second.output), (ECHO, "You said: again"))

    @on_every_target(connect)
    def test_a_streamed_tool_loop(self, models, _):
        for model in models:
            self.assertEqual(Agent(model, tools=[weather]).run_stream_sync(PROMPT).get_output(), RESULTS)

    @on_every_target(connect)
    def test_structured_output(self, models, _):
        for model in models[:2]:
            result = Agent(model, output_type=NativeOutput(Report)).run_sync(PROMPT)
            self.assertEqual(result.output, Report(city="Paris", degrees=21))
