"""An aiomqtt connection to a broker, and what to say when it fails."""

import logging
import socket
from contextlib import suppress
from typing import Any

import aiomqtt

from acqd.intent.broker import Broker

_TIMEOUT_S = 4.0
_QUIET = logging.getLogger("acqd.aiomqtt")
_QUIET.disabled = True  # it repeats, with tracebacks, the failures that we report


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Writes first, and waits for the socket only if it is full.

        aiomqtt always waits, which costs a turn of the loop and fails if the socket closes first.
        """
        wait = super()._on_socket_register_write

        def write() -> None:
            with suppress(OSError):  # the reader meets the same failure, and reports it
                client.loop_write()
            if client.want_write() and sock.fileno() >= 0:
                wait(client, userdata, sock)

        self._loop.call_soon_threadsafe(write)


def connection(broker: Broker, **options: Any) -> aiomqtt.Client:
    return _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls(),
        keepalive=2,
        timeout=_TIMEOUT_S,
        max_queued_incoming_messages=256,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_QUIET,
        **options,
    )


def explain(broker: Broker, error: BaseException) -> str:
    text, url = str(error), broker.url
    if "authorized" in text or "password" in text:
        return f"the broker at {url} refused the login. Check the user name and password."
    if "SSL" in text or "certificate" in text:
        return f"TLS with {url} failed: {text}. Check the certificates and the host's name."
    remedy = "Start it, or check the URL"
    if url.startswith("mqtts"):
        remedy += " and whether it asks for a client certificate"
    return f"the broker at {url} does not answer. {remedy}."
