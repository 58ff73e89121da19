"""Fits a model: plan_for() chooses channels, extract() makes lessons, and fit() learns them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from acqd import __version__
from acqd.errors import UserError, listed, suggest
from acqd.inference.classifiers import Classifiers
from acqd.inference.estimators import fit_estimator
from acqd.inference.lessons import Lesson, extract
from acqd.inference.manifest import MAX_GRAPHS, MAX_LABELS, Classifier, Manifest, Origin
from acqd.inference.model import Model
from acqd.inference.plan import Plan
from acqd.inference.recipe import Recipe
from acqd.inference.selection import plan_for
from acqd.inference.transitions import Transitions
from acqd.recordings.recording import Recording
from acqd.streams import Array

Progress = Callable[[str, float], None]


class Pool(NamedTuple):
    """The usable rows of all lessons."""

    x: Array
    y: Array  # numbers of labels, or values
    previous: Array  # -1 where unknown
    events: Array
    trials: Array
    own: Array  # whether each is the wearer's


class Job(NamedTuple):
    """The rows that the classifier of one mode and event learns from."""

    mode: str
    event: str
    rows: Array
    changes: Array  # whether each is a transition


def train(
    recordings: Sequence[Recording],
    recipe: Recipe,
    progress: Progress | None = None,
    *,
    wearer: str = "",
) -> Model:
    """`wearer` is who the model is for; left out, the last recording's."""
    report = progress or (lambda doing, share: None)
    plan = plan_for(recordings, recipe)
    if not recipe.targets and not any(recording.labels for recording in recordings):
        raise UserError(
            f"There are no labels in {listed(r.name for r in recordings)}. Name the column that "
            "holds them with --label-column, or put NAME.labels.csv beside each recording."
        )
    lessons: list[Lesson] = []

    def extracting(share: float) -> None:
        report(f"Measuring {recordings[len(lessons)].name}", (len(lessons) + share) / steps)

    steps = 2 * len(recordings)
    for recording in recordings:
        lessons.append(extract(plan, recording, extracting))
    return fit(plan, lessons, lambda doing, share: report(doing, (1 + share) / 2), wearer=wearer)


def fit(
    plan: Plan, lessons: Sequence[Lesson], progress: Progress | None = None, *, wearer: str = ""
) -> Model:
    """Takes its estimator and rule from `plan.recipe`; the lessons need only have its features."""
    recipe = plan.recipe
    wearers = {lesson.recording.wearer for lesson in lessons}
    if wearer and wearer not in wearers:
        raise UserError(f"No recording is of wearer {wearer}. {suggest(wearer, wearers - {''})}")
    wearer = wearer or lessons[-1].recording.wearer
    usable = [lesson.usable for lesson in lessons]
    counts = _count_labels(recipe, lessons, usable)
    labels = sorted(counts)
    pool = _pool(lessons, usable, labels, wearer)
    notes = [
        f"{lesson.recording.name} has nothing to learn from."
        for lesson, rows in zip(lessons, usable, strict=True)
        if not rows.any()
    ]
    jobs = list(_jobs(recipe, pool, labels, notes))
    members = {i: p for i, m in enumerate(recipe.members) if len(p := plan.seen_by(m))}
    if not members or 2 * len(jobs) * len(members) > MAX_GRAPHS:
        raise UserError(
            f"The recipe asks for {len(jobs)} classifiers of {len(members)} members with channels; "
            f"a model holds 1 to {MAX_GRAPHS // 2} in all. "
            "Check [[ensemble]] and modes.classifiers."
        )

    classifiers, graphs = [], []
    for done, (job, (member, places)) in enumerate(product(jobs, members.items())):
        if progress:
            doing = " ".join(filter(None, ["Fitting", job.mode, job.event]))
            progress(doing, done / len(jobs) / len(members))
        whole = (len(job.rows), len(places)) == pool.x.shape
        x, y = pool.x if whole else pool.x[np.ix_(job.rows, places)], pool.y[job.rows]
        weightings: list[Array | None] = [None]
        if recipe.modes.transition_weight > 1 and job.changes.any():
            weightings.append(np.where(job.changes, recipe.modes.transition_weight, 1.0))
        for weights in weightings:
            graphs.append(
                fit_estimator(
                    recipe.members[member].estimator or recipe.estimator,
                    x,
                    y,
                    weights=weights,
                    layout=plan.layout(places),
                    groups=pool.trials[job.rows],
                    wearer=pool.own[job.rows],
                )
            )
            known = tuple(labels[number] for number in np.unique(y)) if labels else ()
            classifiers.append(
                Classifier(mode=job.mode, event=job.event, member=member, labels=known)
            )

    manifest = Manifest(
        acqd=__version__,
        recipe=recipe,
        selection=plan.selection,
        labels=tuple(labels),
        features=tuple(column.name for column in plan.columns),
        classifiers=tuple(classifiers),
        wearer=wearer,
        trained_on=tuple(map(_origin, lessons, usable)),
        examples={label: counts[label] for label in labels},
        notes=tuple(notes),
    )
    model = Model(manifest, graphs)
    return replace(model, manifest=manifest.model_copy(update={"scores": _scores(model, pool)}))


def _count_labels(recipe: Recipe, lessons: Sequence[Lesson], usable: list[Array]) -> Counter[str]:
    if not any(rows.any() for rows in usable):
        raise UserError(
            f"No window in {listed(lesson.recording.name for lesson in lessons)} has "
            f"{'its targets' if recipe.targets else 'a label'}. Check with acqd info that they "
            "cover the samples, and that the recordings outlast training.trim_ms and a window."
        )
    if recipe.targets:
        return Counter()
    counts = Counter(
        label for lesson, rows in zip(lessons, usable, strict=True) for label in lesson.labels[rows]
    )
    if len(counts) < 2:
        raise UserError(
            f"Every example is {listed(counts)}, so there is nothing to tell apart. "
            "Add recordings of other activities."
        )
    if len(counts) > MAX_LABELS or max(map(len, counts)) > 1000:
        raise UserError(
            f"There are {len(counts)} labels, such as {listed(counts, 3):.80}; a model takes "
            f"{MAX_LABELS} short ones. Name the column of activities with --label-column."
        )
    safe_label = recipe.decision.safe_label
    if safe_label is not None and safe_label not in counts:
        raise UserError(
            f"decision.safe_label is {safe_label}, which no example has. "
            f"{suggest(safe_label, counts)}"
        )
    return counts


def _pool(lessons: Sequence[Lesson], usable: list[Array], labels: list[str], wearer: str) -> Pool:
    number = {label: index for index, label in enumerate(labels)}

    def numbered(names: Array) -> Array:
        return np.array([number.get(name, -1) for name in names], np.int64)

    parts = [
        Pool(
            lesson.rows.x[rows],
            numbered(lesson.labels[rows]) if labels else lesson.values[rows],
            numbered(lesson.previous[rows]),
            lesson.events[rows],
            np.full(rows.sum(), trial),
            np.full(rows.sum(), lesson.recording.wearer == wearer),
        )
        for trial, (lesson, rows) in enumerate(zip(lessons, usable, strict=True))
    ]
    return Pool(*map(np.concatenate, zip(*parts, strict=True)))


def _jobs(recipe: Recipe, pool: Pool, labels: list[str], notes: list[str]) -> Iterator[Job]:
    """The general classifier first: it stands in for every one that has too few examples."""
    least = recipe.training.min_examples
    changes = (pool.previous >= 0) & (pool.previous != pool.y) if labels else pool.previous >= 0
    transitions = Transitions(recipe.modes, labels)
    for start, goal in product(range(len(labels)), repeat=2):
        if transitions.restricts and transitions.towards(start, goal) is None:
            notes.append(
                f"modes.next has no way from {labels[start]} to {labels[goal]}, "
                f"so that change takes {recipe.modes.escape_ms:g} ms."
            )
    modes = ["", *labels] if recipe.modes.classifiers else [""]
    events = ["", *dict.fromkeys(recipe.events.names)] if recipe.events.classifiers else [""]
    for mode, event in product(modes, events):
        at_event = pool.events == event if event else np.ones(len(pool.y), bool)
        chosen = at_event
        if mode:
            allowed = np.array(transitions.allowed[labels.index(mode)])
            chosen = at_event & (pool.previous == labels.index(mode)) & allowed[pool.y]
        if (mode or event) and chosen.sum() < least:
            name = " at ".join(filter(None, [mode, event]))
            notes.append(
                f"{name} has {chosen.sum()} examples, too few for a classifier of its own."
            )
            continue
        own = chosen.copy()
        for then in np.flatnonzero(allowed) if mode else ():
            # A way out that was seldom or never recorded is learned from that mode's other rows.
            others = np.flatnonzero(at_event & (pool.y == then) & ~own)
            lacking = min(least - (own & (pool.y == then)).sum(), len(others))
            if lacking > 0:
                chosen[others[np.linspace(0, len(others) - 1, lacking).astype(int)]] = True
        yield Job(mode, event, np.flatnonzero(chosen), (changes & own)[chosen])


def _origin(lesson: Lesson, usable: Array) -> Origin:
    recording, times = lesson.recording, lesson.rows.times
    return Origin(
        name=recording.name,
        wearer=recording.wearer,
        day=recording.day,
        trial=recording.trial,
        seconds=round(times[-1] - times[0], 1) if times else 0.0,
        examples=int(usable.sum()),
    )


def _scores(model: Model, pool: Pool) -> dict[str, float]:
    """On rows that it was fitted to: a check that it learned, and no estimate for new data."""
    classifiers = Classifiers(model)
    rows = np.unique(np.linspace(0, len(pool.y) - 1, 300).astype(int))
    scores = np.array([classifiers.scores(("", ""), pool.x[row : row + 1]) for row in rows])
    if model.labels:
        return {"training_accuracy": round(float((scores.argmax(1) == pool.y[rows]).mean()), 4)}
    errors = np.sqrt(((scores - pool.y[rows]) ** 2).mean(axis=0))
    return {
        f"training_rmse_{n}": float(f"{e:.4g}") for n, e in zip(model.targets, errors, strict=True)
    }
