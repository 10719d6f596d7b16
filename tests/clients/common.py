"""What the Python clients' tests share. run.js starts the relay and passes the sessions in."""

import json
import os

import pydantic

TARGETS = json.loads(os.environ["TARGETS"])
SANDBOX = json.loads(os.environ["SANDBOX"])
HELLO = [{"role": "user", "content": "é雪🙂 hello"}]
ECHO = "You said: é雪🙂 hello"
WEATHER = {"Paris": "sun", "Rome": "rain"}
RESULTS = "Results: sun, rain"


class City(pydantic.BaseModel):
    city: str


class Report(pydantic.BaseModel):
    city: str
    degrees: int


def on_every_target(connect):
    """Runs a test once for each provider and model, with the client that `connect` makes for it."""

    def decorate(test):
        def run(self):
            self.assertGreaterEqual(len(TARGETS), 9)
            for target in TARGETS:
                with self.subTest(target["name"]):
                    test(self, connect(target), target["model"])

        return run

    return decorate
