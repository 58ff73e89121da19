"""Reads a recording in any format."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from acqd.channels import guess_kind
from acqd.errors import UserError
from acqd.recordings.labels import from_samples, recorded_labels
from acqd.recordings.notes import Notes
from acqd.recordings.options import ReadOptions
from acqd.recordings.recording import Recording, Stream
from acqd.recordings.xdf_reader import read_xdf
from acqd.streams import Channel, StreamSpec


def read_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    path, options = Path(path), options or ReadOptions()
    if not path.is_file():
        raise UserError(f"{path}: there is no such file. Check the path.")
    if path.suffix == ".xdf":
        recording = read_xdf(path, options, Notes(str(path)))
        return replace(recording, name=path.stem, path=path, labels=recorded_labels(recording))
    import pandas as pd

    table = pd.read_csv(path, sep="\t" if path.suffix == ".txt" else ",", comment="#")
    table = table.rename(columns={"Time": "time"})
    if "time" in table:
        times = table.pop("time").to_numpy(float)
        rate = options.rate or round(1 / float(np.median(np.diff(times))), 3)
    elif options.rate:
        times, rate = np.arange(len(table)) / options.rate, options.rate
    else:
        raise UserError(f"{path} has no time column. Give --rate.")
    column = options.label_column or "label"
    texts = table.pop(column).astype(str).to_numpy(object) if column in table else None
    table = table.select_dtypes("number")
    spec = StreamSpec("table", rate, tuple(Channel(c, "", guess_kind(c)) for c in table))
    labels = () if texts is None else from_samples(times, texts, rate)
    stream = Stream(spec, times, table.to_numpy(float))
    return Recording(path.name.partition(".")[0], (stream,), labels, path=path)


def read_recordings(
    paths: Iterable[Path | str], options: ReadOptions | None = None
) -> list[Recording]:
    return [read_recording(path, options) for path in paths]
