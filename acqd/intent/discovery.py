"""Asks a broker which rigs are online."""

import asyncio
from contextlib import suppress
from typing import Any

import aiomqtt

from acqd.errors import UserError
from acqd.intent.broker import Broker
from acqd.intent.connection import connection, explain
from acqd.intent.messages import decode, topic

_LISTEN_S = 1.5  # a running rig sends its status every second


async def online_rigs(broker: Broker, rig: str = "+") -> dict[str, dict[str, Any]]:
    """The status of each rig that is heard to speak. A retained one may outlive its rig."""
    rigs: dict[str, dict[str, Any]] = {}
    try:
        async with connection(broker) as client:
            await client.subscribe(topic(rig, "status"))
            with suppress(TimeoutError):
                async with asyncio.timeout(_LISTEN_S):
                    async for message in client.messages:
                        with suppress(ValueError):
                            status = decode(bytes(message.payload))
                            if status.get("state") == "online" and not message.retain:
                                rigs[str(message.topic).split("/")[1]] = status
    except aiomqtt.MqttError as error:
        raise UserError(explain(broker, error)) from None
    return rigs


async def refuse_second_publisher(broker: Broker, rig: str) -> None:
    """Two computers that cannot see each other on LSL may still share a broker, and a topic."""
    try:
        status = (await online_rigs(broker, rig)).get(rig)
    except UserError:
        return  # a broker that is away must not hold up the recording; the worker reports it
    if status:
        raise UserError(
            f"the rig {rig} is already sending intents to {broker.url}, from "
            f"{status.get('host')}. Stop that one, or give this one another name with rig = ..."
        )
