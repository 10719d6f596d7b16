"""OpenAI's Agents SDK against the built binary, set up as docs/apps/clients.md says."""

import asyncio
import unittest

import agents
import openai
from agents.tracing.processors import default_exporter
from common import ECHO, HELLO, RESULTS, SANDBOX, WEATHER, Report, on_every_target

agents.set_tracing_disabled(True)
PROMPT = HELLO[0]["content"]


@agents.function_tool
def weather(city: str) -> str:
    """Tells the weather in a city."""
    return WEATHER[city]


def run(target, steps):
    """Gives what `steps` comes to on each of OpenAI's APIs."""

    async def on(api):
        async with openai.AsyncOpenAI(base_url=target["url"], api_key=target["jwt"], max_retries=0) as client:
            agents.set_default_openai_client(client, use_for_tracing=False)
            agents.set_default_openai_api(api)
            return await steps()

    return [asyncio.run(on(api)) for api in ("responses", "chat_completions")]


class Agents(unittest.TestCase):
    @on_every_target(dict)
    def test_a_streamed_tool_loop(self, target, model):
        async def steps():
            result = agents.Runner.run_streamed(agents.Agent("a", model=model, tools=[weather]), PROMPT)
            async for _ in result.stream_events():
                pass
            return result.final_output

        self.assertEqual(run(target, steps), [RESULTS] * 2)

    @on_every_target(dict)
    def test_a_conversation(self, target, model):
        async def steps():
            agent = agents.Agent("a", instructions="Be brief.", model=model)
            first = await agents.Runner.run(agent, PROMPT)
            second = await agents.Runner.run(agent, [*first.to_input_list(), {"role": "user", "content": "again"}])
            return first.final_output, second.final_output

        self.assertEqual(run(target, steps), [(ECHO, "You said: again")] * 2)

    @on_every_target(dict)
    def test_structured_output(self, target, model):
        async def steps():
            return (await agents.Runner.run(agents.Agent("a", model=model, output_type=Report), PROMPT)).final_output

        self.assertEqual(run(target, steps), [Report(city="Paris", degrees=21)] * 2)

    def test_the_jwt_becomes_the_key_for_tracing_unless_that_is_switched_off(self):
        # Tracing is disabled, so the exporter is only looked at and sends nothing.
        client = openai.AsyncOpenAI(base_url=SANDBOX["url"], api_key="not-a-real-jwt")
        agents.set_default_openai_client(client, use_for_tracing=False)
        self.assertNotEqual(default_exporter().api_key, "not-a-real-jwt")
        agents.set_default_openai_client(client)
        self.assertEqual(default_exporter().api_key, "not-a-real-jwt")
