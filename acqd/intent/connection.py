"""An aiomqtt connection to a broker, and what to say when it fails."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from acqd.intent.broker import Broker

_TIMEOUT_S = 4.0
_QUIET = logging.getLogger("acqd.aiomqtt")
_QUIET.disabled = True  # it repeats, with tracebacks, the failures that we report


class Connection(aiomqtt.Client):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._turn = threading.RLock()  # at the socket: packets must not mix, nor TLS calls
        for name in ("loop_read", "loop_write", "loop_misc"):
            setattr(self._client, name, self._in_turn(getattr(self._client, name)))

    def publish_now(self, topic: str, payload: str) -> None:
        """QoS 0 from any thread, straight to the socket, with no wait for the event loop."""
        with self._turn:
            if (link := self._client.socket()) is None:
                return
            if self._client.want_write():  # it must not overtake what waits there
                self._client.publish(topic, payload)
                return
            packet = _publish_packet(topic.encode(), payload.encode())
            with suppress(OSError):
                if link.send(packet) == len(packet):
                    return
            with suppress(OSError):  # broken, or far behind: the reader will connect afresh
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # type: ignore[arg-type]

    def _in_turn(self, use_socket: Callable[..., Any]) -> Callable[..., Any]:
        def use(*arguments: Any) -> Any:
            with self._turn:
                return use_socket(*arguments)

        return use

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


def _publish_packet(topic: bytes, payload: bytes) -> bytes:
    """MQTT 3.1.1's PUBLISH, whose length is written seven bits at a time."""
    head, left = [0x30], 2 + len(topic) + len(payload)
    while left > 0x7F:
        head.append(left & 0x7F | 0x80)
        left >>= 7
    return bytes([*head, left, len(topic) >> 8, len(topic) & 0xFF]) + topic + payload


def connection(broker: Broker, **options: Any) -> Connection:
    return Connection(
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
