"""A model bound to a rig's streams, which stops waiting for one that has fallen silent."""

from collections.abc import Sequence

from acqd.inference.model import Model
from acqd.inference.pipeline import Decision, Pipeline
from acqd.streams import Block, StreamSpec


class LiveModel:
    """`awake` is a clock that stands still while the worker is stalled."""

    def __init__(
        self, model: Model, specs: Sequence[StreamSpec], patience_s: float, *, strict: bool
    ) -> None:
        self.model = model
        self.specs = tuple(specs)
        self.pipeline = Pipeline(model, specs, allow_missing=not strict)
        self.streams = frozenset(self.pipeline.streams)
        self.silent: list[str] = []
        self._patience_s = patience_s
        self._signals = [s.name for s in specs if s.name in self.streams and not s.is_markers]
        self._heard: dict[str, float] = {}

    def push(self, block: Block, awake: float) -> None:
        if block.stream not in self.streams:
            return
        if len(self.silent) == len(self._signals) or not self._heard:
            # The first stream to start or return waits for the rest.
            if block.stream in self._signals:
                self._heard, self.silent = dict.fromkeys(self._signals, awake), []
        elif block.stream in self._heard:
            self._heard[block.stream] = awake
        self.pipeline.push(block)

    def decide(self, awake: float) -> list[Decision]:
        self.silent = [name for name, t in self._heard.items() if awake - t > self._patience_s]
        return self.pipeline.decide(self.silent)
