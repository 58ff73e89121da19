"""Asks a broker which rigs are online."""

import asyncio
from contextlib import suppress
from typing import Any

import aiomqtt

from acqd.errors import UserError
from acqd.intent.broker import Broker
from acqd.intent.connection import connection, explain
from acqd.intent.messages import decode, topic


async def online_rigs(broker: Broker, wait_s: float, rig: str = "+") -> dict[str, dict[str, Any]]:
    """The status of each rig that speaks within `wait_s`. A retained one may outlive its rig."""
    rigs: dict[str, dict[str, Any]] = {}
    try:
        async with connection(broker) as client:
            await client.subscribe(topic(rig, "status"))
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    async for message in client.messages:
                        with suppress(ValueError):
                            status = decode(bytes(message.payload))
                            if status.get("state") == "online" and not message.retain:
                                rigs[str(message.topic).split("/")[1]] = status
    except aiomqtt.MqttError as error:
        raise UserError(explain(broker, error)) from None
    return rigs
