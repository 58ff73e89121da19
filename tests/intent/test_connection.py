import asyncio
import socket

from acqd.intent.broker import Broker
from acqd.intent.connection import connection
from tests.rigs import Mosquitto

# Around the sizes at which a packet's length takes another byte.
PAYLOADS = ["µ" + "x" * size for size in (0, *range(115, 130), *range(16_375, 16_385))] * 4


def test_a_threads_messages_stay_whole_and_in_order_among_the_loops(tmp_path):
    async def exchange(broker):
        async with connection(broker) as sender, connection(broker) as receiver:
            await receiver.subscribe("a")
            got, messages = [], aiter(receiver.messages)
            for payload in PAYLOADS:
                await asyncio.gather(
                    asyncio.to_thread(sender.publish_now, "a", payload),
                    sender.publish("b", "y" * 50_000, qos=1),
                )
                got.append((await anext(messages)).payload.decode())
            return got

    with Mosquitto(tmp_path) as running:
        assert asyncio.run(exchange(Broker(running.url))) == PAYLOADS


def test_small_messages_are_not_held_back_to_be_sent_together(tmp_path):
    async def option(broker):
        async with connection(broker) as client:
            return client._client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)

    with Mosquitto(tmp_path) as running:
        assert asyncio.run(option(Broker(running.url)))
