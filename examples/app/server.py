import os

import httpx
from flask import Flask, Response, request
from openai import OpenAI

RELAY = os.environ.get("RELAY_URL", "http://127.0.0.1:3000")
app = Flask(__name__)


@app.post("/ask")
def ask() -> Response:
    token = request.headers.get("authorization", "").removeprefix("Bearer ")
    whoami = httpx.get(f"{RELAY}/auth/whoami", headers={"x-api-key": token})
    if whoami.status_code != 200:
        return Response(status=whoami.status_code)
    if whoami.json()["project"] != "default":
        return Response(status=401)
    client = OpenAI(base_url=f"{RELAY}/v1", api_key=token)
    reply = client.responses.create(model="default", input=request.get_data(as_text=True))
    return Response(reply.output_text, mimetype="text/plain")
