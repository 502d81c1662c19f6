"""What a server holds, and jobs with their arrays."""

import contextlib
import os
import time
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeVar, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from tqdm.auto import tqdm

from ._connection import BAR_DELAY_S, Connection, GpcsdError, JobFailed, Json, plain, warn
from ._labels import Coordinates, Pick, labelled, position_coordinates

Precision = Literal["f32", "f64"]

POLL_S = 0.5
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
        """Each has a `code` and a `detail`, and perhaps `channels` and `remedies`."""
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
    # The route that makes jobs of a class, and the classes by the server's word for their kind.
    posted_to: ClassVar[str]
    kinds: ClassVar[dict[str, type["Job"]]] = {}

    def __init_subclass__(cls, kind: str | None = None, route: str = "") -> None:
        if kind:
            Job.kinds[kind], cls.posted_to = cls, route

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

    def pin(self, pinned: bool = True) -> Self:
        """Keeps it from expiring, and from going with the prediction that made it."""
        self.info = self._connection.json("POST", f"{self._path}/{'pin' if pinned else 'unpin'}")
        return self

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
                reason = (self.info.get("slurm") or {}).get("reason")
                bar.set_postfix_str(f"Slurm: {reason}" if reason else self.info["progress"]["stage"], refresh=False)
                bar.update(self.info["progress"]["fraction"] - bar.n)
                if self.status not in ("queued", "running"):
                    return
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"{self.info['kind']} {self.id} is still {self.status}")

    def array(self, name: str, *, dtype: Precision = "f64", **picks: Pick | str) -> xr.DataArray:
        """Downloads an array, or a part by index or label, such as `condition="left", time=slice(0, 50)`."""
        known = self.wait()._coordinates | self._own_coordinates(name)
        indices = {axis: _index_of(pick, axis, known) for axis, pick in picks.items()}
        values = self._download(name, dtype=dtype, **indices)
        described = self.info["arrays"][name]
        lengths = dict(zip(described["axes"], described["shape"], strict=True))
        known = {label: pair for label, pair in known.items() if np.size(pair[1]) == lengths.get(pair[0])}
        array = labelled(values, name, described["axes"], described["unit"], known, indices)
        if "uA/mm^3" in described["unit"] and self.result.get("assumption"):
            array.attrs["assumption"] = self.result["assumption"]
        return array

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.array(name)

    def _download(self, name: str, **query: Any) -> NDArray[Any]:
        return self._connection.array(f"{self._path}/arrays/{name}", query)

    def _own_coordinates(self, name: str) -> Coordinates:
        """Those that one array does not share with the rest."""
        # A second probe's arrays end in its number, and have positions of their own.
        own = f"positions_um.{name.rpartition('.')[2]}"
        return position_coordinates("position", self._download(own)) if own in self.info["arrays"] else {}

    @cached_property
    def _coordinates(self) -> Coordinates:
        arrays, result, known = self.info["arrays"], self.info["result"], Coordinates()
        for name in AXIS_ARRAYS.keys() & arrays.keys():
            (axis, label), values = AXIS_ARRAYS[name], self._download(name)
            known[label] = axis, values.astype(int) if axis == "channel" else values
        if "positions_um" in arrays:
            known |= position_coordinates(arrays["positions_um"]["axes"][0], self._download("positions_um"))
        if isinstance(result.get("trials"), list):
            known["trial"] = "trial", result["trials"]
        if any(result.get("layers") or []):
            known["layer"] = "position", [layer or "" for layer in result["layers"]]
        for axis in ("candidate", "condition"):
            if result.get(f"{axis}s"):
                known[axis] = axis, [each["name"] for each in result[f"{axis}s"]]
        return known

    def methods(self) -> str:
        """A paragraph for a paper, with the steps back to the files, the assumptions and the references."""
        return self._connection.send("GET", f"{self.wait()._path}/methods", {"format": "text"}).content.decode()

    def save_figure(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Writes the server's own figure of the result, as PNG, SVG or PDF by the file's ending."""
        query = {"format": Path(path).suffix.lstrip(".").lower(), **options}
        Path(path).write_bytes(self._connection.send("GET", f"{self.wait()._path}/figure", query).content)


def _index_of(pick: Pick | str, axis: str, known: Coordinates) -> Pick:
    if not isinstance(pick, str):
        return pick
    labels = np.asarray(known[axis][1] if axis in known else []).tolist()
    if pick not in labels:
        raise KeyError(f"{axis} has no label {pick!r}; give an index" + (f", or one of {labels}" if labels else ""))
    return int(labels.index(pick))


Kind = TypeVar("Kind", bound=Job)


def job_of(connection: Connection, info: Json) -> Job:
    return Job.kinds.get(info["kind"], Job)(connection, info)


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


def made(kind: type[Kind], connection: Connection, request: Json) -> Kind:
    """Runs a job of this kind."""
    return cast(Kind, run(connection, kind.posted_to, request))
