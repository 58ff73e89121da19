"""Spells a protocol out: its repetitions in order, and the steps of each."""

import random
from dataclasses import dataclass, field
from typing import Any, Literal

from acqd.service.protocols.protocol import Activity, Protocol

Kind = Literal["rest", "settle", "knock", "countdown", "perform", "paused", "review"]
_IDLE = "stand"  # what a simulated wearer does when no posture is asked for


@dataclass(frozen=True)
class Step:
    kind: Kind
    text: str
    seconds: float | None = None  # None: until a knock, or the operator, ends it
    label: str = ""
    movement: str = _IDLE  # for a simulated wearer


@dataclass(eq=False)
class Repetition:
    """What is redone as a whole: one activity, or one lap of a circuit."""

    number: int
    name: str
    activities: tuple[Activity, ...]
    state: Literal["due", "running", "done"] = "due"
    attempts: int = 0
    warning: str = ""
    spans: list[tuple[float, float]] = field(default_factory=list)  # labelled so far, in LSL time


def repetitions(protocol: Protocol, seed: int) -> list[Repetition]:
    """Random order shuffles each round, so that a run cut short still has every activity."""
    shuffler = random.Random(seed)
    named: list[tuple[str, tuple[Activity, ...]]] = [(a.shown, (a,)) for a in protocol.opening]
    for lap in range(1, protocol.repetitions + 1):
        if protocol.circuit:
            named.append((f"Lap {lap}", protocol.activities))
            continue
        activities = list(protocol.activities)
        if protocol.order == "random":
            shuffler.shuffle(activities)
            if named and named[-1][1] == (activities[0],):  # the same cue twice looks like no cue
                activities.append(activities.pop(0))
        named += [(activity.shown, (activity,)) for activity in activities]
    return [Repetition(number, *each) for number, each in enumerate(named, 1)]


def steps(
    protocol: Protocol, repetition: Repetition, *, flowing: bool, knocked: bool
) -> list[Step]:
    """`flowing`: straight after another repetition, not at the start or after an interruption."""
    start = repetition.activities[0].start
    posture, hint = start or _IDLE, f" ({start.replace('_', ' ')})" if start else ""
    found = []
    if flowing and protocol.rest_s:
        found.append(Step("rest", f"Rest{hint}", protocol.rest_s, movement=posture))
    if protocol.knock == "each" or (protocol.knock == "first" and not knocked):
        found.append(Step("settle", f"Keep still{hint}", protocol.settle_s, movement=posture))
        found.append(Step("knock", "Knock", movement="knock"))
    if found or not flowing or protocol.circuit:
        found.append(Step("countdown", f"Get ready{hint}", protocol.countdown_s, movement=posture))
    for each in repetition.activities:
        length = protocol.length(each)
        found.append(Step("perform", each.shown, length, each.label, each.label or "walk"))
    return [step for step in found if step.seconds != 0]


def summary(protocol: Protocol) -> dict[str, Any]:
    """For a list. `seconds` leaves out the knocks, and is None if the operator sets the pace."""
    every = repetitions(protocol, 0)
    lengths = [
        step.seconds
        for index, each in enumerate(every)
        for step in steps(protocol, each, flowing=index > 0, knocked=index > 0)
        if step.kind != "knock"
    ]
    labels = dict.fromkeys(a.label for a in (*protocol.opening, *protocol.activities) if a.label)
    return {
        "description": protocol.description,
        "labels": list(labels),
        "repetitions": len(every),
        "seconds": None if None in lengths else sum(filter(None, lengths)),
    }
