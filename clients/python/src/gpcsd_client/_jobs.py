"""What a server holds: recordings, and jobs with their arrays."""

import contextlib
import os
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, cast

import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from ._connection import Connection, GpcsdError, JobFailed, Json, plain, query_text, warn
from ._labels import Coordinates, Pick, labelled, position_coordinates
from ._sources import Source, source_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Precision = Literal["f32", "f64"]

POLL_S = 0.5
# Work that ends sooner than this shows no bar.
BAR_DELAY_S = 0.4
# The arrays of a job that label an axis of its others, with that axis and the name of the coordinate.
AXIS_ARRAYS = {
    "times_ms": ("time", "time_ms"),
    "frequencies_hz": ("frequency", "frequency_hz"),
    "held_out_channels": ("channel", "channel"),
}


class Resource:
    """`info` is the server's JSON, as last read."""

    route: str

    def __init__(self, connection: Connection, info: Json) -> None:
        self._connection, self.info = connection, info

    @property
    def id(self) -> str:
        return str(self.info["id"])

    @property
    def warnings(self) -> list[Json]:
        """Each has a `code`, a `detail` and perhaps `channels`."""
        return list(self.info["warnings"])

    @property
    def _path(self) -> str:
        return f"{self.route}/{self.id}"

    def refresh(self) -> Self:
        self.info = self._connection.json("GET", self._path)
        return self

    def delete(self) -> None:
        self._connection.send("DELETE", self._path)


class Job(Resource):
    """A computation. `job["name"]` is one of its arrays."""

    route = "jobs"

    def __repr__(self) -> str:
        return f"<{self.info['kind']} {self.id}: {self.status}, arrays {list(self.info['arrays'])}>"

    @property
    def status(self) -> str:
        return str(self.info["status"])

    @property
    def result(self) -> Json:
        """It waits for the job if need be."""
        return dict(self.wait().info["result"])

    def cancel(self) -> None:
        self.info = self._connection.json("POST", f"{self._path}/cancel")

    def wait(self, timeout_s: float = float("inf")) -> Self:
        """Returns once the job has succeeded. Raises `JobFailed`, or `TimeoutError` and leaves it running."""
        if self.status in ("queued", "running"):
            self._follow(time.monotonic() + timeout_s)
            warn(self.warnings)
        if self.status != "succeeded":
            error = self.info["error"] or {"code": "cancelled", "detail": "the job was cancelled"}
            raise JobFailed(error["code"], f"{self.info['kind']} {self.id}: {error['detail']}")
        return self

    def _follow(self, deadline: float) -> None:
        shape, hidden = "{l_bar}{bar}| {elapsed}{postfix}", not self._connection.progress
        with tqdm(desc=self.info["kind"], total=1, bar_format=shape, delay=BAR_DELAY_S, disable=hidden) as bar:
            while True:
                wait_s = min(POLL_S, max(0.0, deadline - time.monotonic()))
                self.info = self._connection.json("GET", self._path, {"wait": wait_s}, patient=True)
                bar.set_postfix_str(self.info["progress"]["stage"], refresh=False)
                bar.update(self.info["progress"]["fraction"] - bar.n)
                if self.status not in ("queued", "running"):
                    return
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"{self.info['kind']} {self.id} is still {self.status}")

    def array(self, name: str, *, dtype: Precision = "f64", **picks: Pick) -> xr.DataArray:
        """Downloads an array, or the part picked by index along named axes, such as `trial=0, time=slice(0, 50)`."""
        known = self.wait()._coordinates
        values = self._connection.array(f"{self._path}/arrays/{name}", {"dtype": dtype, **picks})
        described = self.info["arrays"][name]
        lengths = dict(zip(described["axes"], described["shape"], strict=True))
        # A second probe's arrays end in its number, and have positions of their own.
        if (own := f"positions_um.{name.rpartition('.')[2]}") in self.info["arrays"]:
            known = known | position_coordinates("position", self._connection.array(f"{self._path}/arrays/{own}", {}))
        known = {label: pair for label, pair in known.items() if np.size(pair[1]) == lengths.get(pair[0])}
        array = labelled(values, name, described["axes"], described["unit"], known, picks)
        if "uA/mm^3" in described["unit"] and self.result.get("assumption"):
            array.attrs["assumption"] = self.result["assumption"]
        return array

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.array(name)

    @cached_property
    def _coordinates(self) -> Coordinates:
        arrays, result, known = self.info["arrays"], self.info["result"], Coordinates()
        for name in AXIS_ARRAYS.keys() & arrays.keys():
            (axis, label), values = AXIS_ARRAYS[name], self._connection.array(f"{self._path}/arrays/{name}", {})
            known[label] = axis, values.astype(int) if axis == "channel" else values
        if "positions_um" in arrays:
            positions_um = self._connection.array(f"{self._path}/arrays/positions_um", {})
            known |= position_coordinates(arrays["positions_um"]["axes"][0], positions_um)
        if isinstance(result.get("trials"), list):
            known["trial"] = "trial", result["trials"]
        if any(result.get("layers") or []):
            known["layer"] = "position", [layer or "" for layer in result["layers"]]
        if "candidates" in result:
            known["candidate"] = "candidate", [candidate["name"] for candidate in result["candidates"]]
        return known

    def save_figure(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Writes the server's own figure of the result, as PNG or SVG by the file's ending."""
        query = {"format": Path(path).suffix.lstrip(".").lower(), **options}
        Path(path).write_bytes(self._connection.send("GET", f"{self.wait()._path}/figure", query).content)


class Prediction(Job):
    """A CSD in µA/mm³, with sources positive."""

    @property
    def fit(self) -> "Fit | None":
        """None for a rival method, which makes no fit."""
        fit_id = self.result["fit_id"]
        return Fit(self._connection, self._connection.json("GET", f"jobs/{fit_id}")) if fit_id else None

    def plot(
        self,
        name: str = "evoked_csd",
        *,
        trial: int | None = None,
        time_ms: float | None = None,
        limit: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draws depth by time, or with `time_ms` the probe's plane at the nearest sample.

        An array with trials needs `trial`, which counts along that array. `limit` is the end of the colour scale.
        """
        from ._plot import draw

        described = self.wait().info["arrays"].get(name)
        if trial is None and described and described["axes"][0] == "trial":
            if described["shape"][0] > 1:
                raise ValueError(f"{name} has {described['shape'][0]} trials; give trial, or plot evoked_csd")
            trial = 0
        return draw(self.array(name) if trial is None else self.array(name, trial=trial), time_ms, limit, ax)


class Fit(Job):
    """A model with its parameters estimated."""

    @property
    def model(self) -> Json:
        """Numbers throughout. It can be saved as JSON, and given as `model` to any fit, prediction or simulation."""
        return dict(self.result["model"])

    def predict(self, recording: "Recording | None" = None, **request: Any) -> Prediction:
        """The CSD of the fitted recording, or of another on the same probe."""
        request |= {"fit_id": self.wait().id, "recording_id": recording and recording.id}
        return cast(Prediction, run(self._connection, "predictions", request))


class Recording(Resource):
    """LFP on a server. The keywords of its analyses are the fields of their requests."""

    route = "recordings"

    def __repr__(self) -> str:
        sizes = "{trials} trials, {channels} channels, {samples} samples at {sampling_rate_hz:g} Hz"
        return f"<recording {self.id}: {sizes.format(**self.info)}>"

    @property
    def flagged_channels(self) -> list[int]:
        """Those that `select={"exclude_flagged": True}` leaves out."""
        return list(self.info["flagged_channels"])

    def lfp(self, *, dtype: Precision = "f64", **picks: Pick) -> xr.DataArray:
        """The data in µV as the server read them, or the part picked by `trial`, `channel` and `time`."""
        info = self.refresh().info
        trial = {"trial": picks.get("trial", slice(0, info["trials"]))}
        values = self._connection.array(f"{self._path}/arrays/lfp", {"dtype": dtype, **picks, **trial})
        positions_um = self._connection.json("GET", f"probes/{info['probe_id']}")["positions_um"]
        known = position_coordinates("channel", positions_um)
        known["trial"] = "trial", np.arange(info["trials"])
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
        return cast(Fit, run(self._connection, "fits", {"recording_id": self.id, "model": model, **request}))

    def predict(self, **request: Any) -> Prediction:
        """The CSD, after a fit of `model`, or by another `method` with its `settings`."""
        return cast(Prediction, run(self._connection, "predictions", {"recording_id": self.id, **request}))

    def compare(self, candidates: list[Json], **request: Any) -> Job:
        """Scores models and methods on channels that they are not shown."""
        return run(self._connection, "comparisons", {"recording_id": self.id, "candidates": candidates, **request})


def job_of(connection: Connection, info: Json) -> Job:
    return {"fit": Fit, "prediction": Prediction}.get(info["kind"], Job)(connection, info)


def submit(connection: Connection, route: str, request: Json) -> Job:
    body = {name: value for name, value in plain(request).items() if value is not None}
    job = job_of(connection, connection.json("POST", route, json=body))
    if job.status == "succeeded":
        warn(job.warnings)
    return job


def run(connection: Connection, route: str, request: Json) -> Job:
    job = submit(connection, route, request)
    try:
        return job.wait()
    except KeyboardInterrupt:
        with contextlib.suppress(GpcsdError):
            job.cancel()
        raise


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
