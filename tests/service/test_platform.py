import asyncio

import aiomqtt
import pytest

from acqd.intent.broker import Broker
from acqd.intent.connection import connection
from acqd.service.platform import run
from tests.rigs import Mosquitto


class LikeWindows(asyncio.SelectorEventLoop):
    def add_reader(self, *_):
        raise NotImplementedError


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_mqtt_works_where_the_default_loop_cannot_watch_sockets(tmp_path, monkeypatch):
    async def echo(url):
        async with connection(Broker(url)) as client:
            await client.subscribe("a")
            await client.publish("a", "walk")
            return (await anext(aiter(client.messages))).payload

    monkeypatch.setattr(asyncio.events, "new_event_loop", LikeWindows)
    with Mosquitto(tmp_path) as broker:
        with pytest.raises((aiomqtt.MqttError, TimeoutError)):
            asyncio.run(asyncio.wait_for(echo(broker.url), 0.5))
        assert run(echo(broker.url)) == b"walk"
