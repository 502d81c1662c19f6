"""LFP on a server, and how it gets there."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, Self, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from ._connection import BAR_DELAY_S, Connection, Json, plain, query_text, warn
from ._estimates import Fit, Prediction
from ._jobs import Job, Precision, made, run
from ._labels import Pick, labelled, position_coordinates
from ._rhythms import Detection
from ._signals import Signals
from ._sources import Source, paths_of, source_of
from ._types import Description, EventOptions, Span


class Recording(Signals):
    """LFP on a server. The keywords of its analyses are the fields of their requests."""

    route, source_field = "recordings", "recording_id"

    def __repr__(self) -> str:
        sizes = "{trials} trials, {channels} channels, {samples} samples at {sampling_rate_hz:g} Hz"
        return f"<recording {self.id}: {sizes.format(**self.info)}>"

    @property
    def flagged_channels(self) -> list[int]:
        """Those that `select={"exclude_flagged": True}` leaves out."""
        return list(self.info["flagged_channels"])

    @property
    def conditions(self) -> list[str]:
        """The label of each trial, or nothing if they have none."""
        return list(self.info.get("conditions") or [])

    def describe(self, **fields: Unpack[Description]) -> Self:
        """Replaces the fields that are given. None clears one."""
        self.info = self._connection.json("PATCH", self._path, json=plain(fields))
        return self

    def cut(
        self,
        events: ArrayLike | os.PathLike[str] | Detection,
        trial_ms: Span,
        *,
        conditions: Sequence[str] | None = None,
        name: str | None = None,
        **options: Unpack[EventOptions],
    ) -> "Recording":
        """A new recording of trials around `events`: their times in ms, a detection, or a table read with `options`."""
        found: Json = {"times_ms": events, "conditions": None}
        if isinstance(events, Detection) and not options:
            found = {"detection_id": events.wait().id, "conditions": None}
        elif paths_of(events):
            found = send_source(self._connection, "epochings/preview", source_of(events), dict(options))
            warn(found["warnings"])
        elif options:
            raise ValueError(f"{next(iter(options))} is for a table of events; give its path, or leave that out")
        conditions = found["conditions"] if conditions is None else conditions
        times = {field: found.get(field) for field in ("times_ms", "detection_id")}
        request = {**times, "conditions": conditions, "trial_ms": trial_ms, "name": name}
        job = run(self._connection, "epochings", {"recording_id": self.id, **request})
        return Recording(self._connection, self._connection.json("GET", f"recordings/{job.result['recording_id']}"))

    def lfp(self, *, dtype: Precision = "f64", **picks: Pick) -> xr.DataArray:
        """The data in µV as the server read them, or the part picked by `trial`, `channel` and `time`."""
        info = self.refresh().info
        trial = {"trial": picks.get("trial", slice(0, info["trials"]))}
        values = self._connection.array(f"{self._path}/arrays/lfp", {"dtype": dtype, **picks, **trial})
        positions_um = self._connection.json("GET", f"probes/{info['probe_id']}")["positions_um"]
        known = position_coordinates("channel", positions_um)
        known["trial"] = "trial", np.arange(info["trials"])
        if self.conditions:
            known["condition"] = "trial", self.conditions
        known["channel"] = "channel", np.arange(info["channels"])
        known["time_ms"] = "time", info["start_ms"] + 1000 * np.arange(info["samples"]) / info["sampling_rate_hz"]
        return labelled(values, "lfp", ["trial", "channel", "time"], "uV", known, picks)

    def append(self, data: Any, **options: Any) -> Self:
        """Adds trials, given as for `Client.upload`."""
        source = source_of(data)
        source.stated = {
            name: value for name, value in source.stated.items() if name not in ("positions_um", "start_ms")
        }
        self.info = send_source(self._connection, f"{self._path}/trials", source, options)
        return self

    def fit(self, model: Json | None = None, **request: Any) -> Fit:
        return made(Fit, self._connection, {"recording_id": self.id, "model": model, **request})

    def predict(self, **request: Any) -> Prediction:
        """The CSD, after a fit of `model`, or by another `method` with its `settings`.

        With `by_condition=True` it has `condition_csd` too, whose first axis is labelled with the conditions.
        """
        return made(Prediction, self._connection, {"recording_id": self.id, **request})

    def compare(self, candidates: list[Json], **request: Any) -> Job:
        """Scores models and methods on channels that they are not shown."""
        return run(self._connection, "comparisons", {"recording_id": self.id, "candidates": candidates, **request})


class Body:
    """Has a length, so that a server can refuse it for its size before it is sent."""

    def __init__(self, source: Source, progress: bool) -> None:
        self.source, self.hidden = source, not progress

    def __len__(self) -> int:
        return self.source.size

    def __iter__(self) -> Iterator[bytes]:
        with tqdm(
            desc="upload", total=len(self), unit="B", unit_scale=True, delay=BAR_DELAY_S, disable=self.hidden
        ) as bar:
            for chunk in self.source.chunks:
                yield chunk
                bar.update(len(chunk))


def send_source(connection: Connection, path: str, source: Source, given: Json) -> Json:
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() & source.stated.keys() & {"axes", "unit"}:
        if query_text(plain(given[name])) != source.stated[name]:
            raise ValueError(f"{name} is {given[name]!r}, but the data state their own; leave it out")
    body, headers = Body(source, connection.progress), {"Content-Type": source.content_type}
    return connection.json("POST", path, source.stated | given, data=body, headers=headers)
