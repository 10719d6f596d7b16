"""aiosmtpd on loopback. It prints its ports, then each message, as lines of JSON.

Its arguments are a certificate and its key. One port takes STARTTLS, one TLS, and one offers neither.
"""

import asyncio
import email
import email.policy
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        headers = {name.lower(): str(value) for name, value in message.items()}
        print(json.dumps({"to": envelope.rcpt_tos, "headers": headers, "text": message.get_content()}), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"relay", b"p@ss/word"), handled=False)


async def main():
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(*sys.argv[1:3])

    async def listen(wrapped_in=None, **options):
        def protocol():
            return SMTP(Handler(), hostname="localhost", authenticator=authenticate, **options)

        server = await asyncio.get_running_loop().create_server(protocol, "127.0.0.1", 0, ssl=wrapped_in)
        return server.sockets[0].getsockname()[1]

    ports = {
        "starttls": await listen(tls_context=tls, require_starttls=True, auth_required=True),
        "tls": await listen(tls, auth_require_tls=False),
        "plain": await listen(),
    }
    print(json.dumps(ports), flush=True)
    await asyncio.Event().wait()


asyncio.run(main())
