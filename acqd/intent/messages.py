"""The messages under `acqd/<rig>/`. `schema.json` describes them for other languages."""

import json
import math
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

VERSION = 1
STATES = ("ok", "held", "degraded", "unavailable")
_LARGEST = 1 << 20


@dataclass(frozen=True, slots=True)
class Intent:
    """What the wearer is doing, or for a regression model the values that it estimates."""

    label: str | None
    confidence: float
    state: str
    time: float  # LSL time of the newest sample used
    age_ms: float  # how old that sample was at sending
    valid_ms: float  # how long after sending this may be acted on
    seq: int
    model: str | None
    reason: str | None = None
    values: dict[str, float] | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """A gait event: `heel_strike`, `toe_off` or `mid_swing`."""

    name: str
    sensor: str
    time: float
    age_ms: float


def topic(rig: str, name: str) -> str:
    return f"acqd/{rig}/{name}"


def schema() -> dict[str, Any]:
    """The JSON Schema, with a definition for each topic under `$defs`."""
    return dict(json.loads(files(__package__).joinpath("schema.json").read_text(encoding="utf-8")))


def encode(fields: dict[str, Any]) -> str:
    return json.dumps({"v": VERSION, **fields}, separators=(",", ":"))


def decode(payload: bytes) -> dict[str, Any]:
    """Like the other readers here, raises ValueError for anything malformed."""
    try:
        fields = json.loads(payload) if len(payload) <= _LARGEST else None
    except RecursionError:
        fields = None
    if not isinstance(fields, dict) or fields.get("v", VERSION) != VERSION:
        raise ValueError("not a message of this version")
    return fields


def number(fields: dict[str, Any], key: str) -> float:
    value = fields.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError(f"{key} is not a number")
    return float(value)


def read_intent(fields: dict[str, Any]) -> Intent:
    label, state, values = fields.get("label"), fields.get("state"), fields.get("values")
    if state not in STATES or not isinstance(label, str | None):
        raise ValueError("not an intent")
    if not isinstance(values, dict | None):
        raise ValueError("values is not an object")
    return Intent(
        label,
        number(fields, "confidence"),
        state,
        number(fields, "time"),
        number(fields, "age_ms"),
        number(fields, "valid_ms"),
        int(number(fields, "seq")),
        fields.get("model"),
        fields.get("reason"),
        values and {name: number(values, name) for name in values},
    )


def read_event(fields: dict[str, Any]) -> Event:
    name, sensor = fields.get("event"), fields.get("sensor")
    if not isinstance(name, str) or not isinstance(sensor, str):
        raise ValueError("not an event")
    return Event(name, sensor, number(fields, "time"), number(fields, "age_ms"))


def read_mode(payload: bytes) -> tuple[str | None, float]:
    """A controller's mode, or None for unknown, and for how many seconds that holds."""
    text = payload.decode().strip()
    if not text.startswith("{"):  # a bare label suits the smallest controllers
        return text.strip('"') or None, math.inf
    fields = decode(payload)
    mode = fields.get("mode", fields.get("label", False))
    if not isinstance(mode, str | None):
        raise ValueError("not a mode")
    return mode, number(fields, "valid_ms") / 1000 if "valid_ms" in fields else math.inf
