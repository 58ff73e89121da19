"""Finds streams, and refuses to guess between two of one name."""

from collections.abc import Sequence
from typing import Any

import pylsl

from acqd.errors import UserError

FIREWALL = (
    'If it is on another computer, set scope = "lab" under [lsl] on both, and open UDP port 16571 '
    "and TCP and UDP ports 16572-16635 in their firewalls."
)
_ALL = 1024  # more than will answer, so that a search runs for its whole time


def find_named(name: str, wait_s: float = 0.4) -> list[Any]:
    return list(pylsl.resolve_bypred(f"name={_literal(name)}", _ALL, wait_s))


def find_prefixed(prefix: str, wait_s: float = 0.4) -> list[Any]:
    return list(pylsl.resolve_bypred(f"starts-with(name,{_literal(prefix)})", _ALL, wait_s))


def only(found: Sequence[Any], remedy: str) -> Any:
    if len(found) > 1:
        each = "; ".join(f"source id {i.source_id()!r} on {i.hostname()}" for i in found)
        raise UserError(f"{len(found)} LSL streams are named {found[0].name()}: {each}. {remedy}")
    return found[0]


def refuse_second_start(stream: str, own_uid: str = "") -> None:
    """Fails if an acqd that started earlier already publishes `stream`."""
    found = find_named(stream)
    own = next((info for info in found if info.uid() == own_uid), None)
    for info in found:
        later = own and info.hostname() == own.hostname() and info.created_at() > own.created_at()
        if info is own or info.uid() == own_uid or later:
            continue
        try:
            pid = pylsl.StreamInlet(info).info(2).desc().child("acqd").child_value("pid")
        except RuntimeError:
            continue  # it has just stopped
        raise UserError(
            f"the rig {stream.partition('.')[0]} is already running, as process {pid} on "
            f"{info.hostname()}. Stop that one, or give this one another name with rig = ..."
        )


def _literal(text: str) -> str:
    """XPath has no escapes, so a quote is spliced in."""
    if "'" not in text:
        return f"'{text}'"
    return "concat('" + text.replace("'", "', \"'\", '") + "')"
