"""The client that controllers use. It needs only paho-mqtt."""

from acqd.intent.broker import Broker
from acqd.intent.client import IntentClient
from acqd.intent.messages import Event, Intent, schema

__all__ = ["Broker", "Event", "Intent", "IntentClient", "schema"]
