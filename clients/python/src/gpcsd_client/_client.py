"""The way in: one server, and what can be made on it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from ._connection import Connection, Json, plain, warn
from ._estimates import Prediction
from ._findings import Average, Contrast, Landmarks
from ._jobs import Job, job_of, made, run, submit
from ._local import LocalServer
from ._recording import Recording, send_source
from ._rhythms import Coherence, Coupling, Spectrogram
from ._signals import Signals, as_source
from ._sources import source_of, with_events
from ._types import CoherenceOptions, ContrastOptions, Landmark, Span, TorusOptions, TrialMatching

# What says where the channels are. One that the caller gives takes the place of an object's own positions.
PLACEMENTS = ("positions_um", "probe_id", "spacing_um", "layout")


class Client:
    """A gpcsd server. The defaults come from GPCSD_SERVER and GPCSD_TOKEN; `progress` shows bars for slow work."""

    def __init__(self, url: str | None = None, token: str | None = None, *, progress: bool = True) -> None:
        url = url or os.environ.get("GPCSD_SERVER") or "http://127.0.0.1:8080"
        self._connection = Connection(url, token or os.environ.get("GPCSD_TOKEN"), progress)

    @classmethod
    def local(cls, data_dir: str | os.PathLike[str] | None = None, *, progress: bool = True) -> Self:
        """Starts a server that only this client can use. It stops at the end of a `with`, at `close`, or with Python.

        Its results go with it, unless `data_dir` names a folder to keep them in. The program is the one that GPCSD_BIN
        names, or else that of the package gpcsd-server, or else `gpcsd` on the path.
        """
        server = LocalServer(data_dir)
        client = cls(server.url, server.token, progress=progress)
        client._connection.adopt(server.stop)
        return client

    def close(self) -> None:
        self._connection.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def probe(self, positions_um: ArrayLike | str | os.PathLike[str], **fields: Any) -> str:
        """Stores a probe and gives its id. It takes positions with `name`, `layers` or `regions`, or a probe file."""
        if isinstance(positions_um, str | os.PathLike):
            probe = self._connection.json("POST", "probes", fields, data=Path(positions_um).read_bytes())
        else:
            probe = self._connection.json("POST", "probes", json=plain({"positions_um": positions_um, **fields}))
        warn(probe["warnings"])
        return str(probe["id"])

    def upload(
        self,
        data: Any,
        *,
        sampling_rate_hz: float | None = None,
        spacing_um: float | None = None,
        positions_um: ArrayLike | None = None,
        layers: Sequence[Json] | None = None,
        axes: str | Sequence[str] | None = None,
        unit: str | None = None,
        start_ms: float | None = None,
        events: str | os.PathLike[str] | None = None,
        trial_ms: Span | None = None,
        **options: Any,
    ) -> Recording:
        """Stores a recording. `options` are any other parameters of `POST /v1/recordings`.

        `data` is an array; a path, or a list of paths that make one recording; a neo AnalogSignal, Segment or Block,
        or a list of them with one for each trial; or a SpikeInterface recording. `layers` goes with positions.
        Files are cut into trials of `trial_ms` around `events`: the path of a table, or a source such as "sync:6".
        """
        data, events = with_events(data, events)
        named = {"sampling_rate_hz": sampling_rate_hz, "spacing_um": spacing_um, "positions_um": positions_um}
        options |= named | {"axes": axes, "unit": unit, "start_ms": start_ms, "events": events, "trial_ms": trial_ms}
        given, source = {name: value for name, value in options.items() if value is not None}, source_of(data)
        if any(name in given for name in PLACEMENTS):
            source.stated.pop("positions_um", None)
        positions = given.pop("positions_um", source.stated.pop("positions_um", None))
        if positions is not None:
            if clash := [name for name in PLACEMENTS if name in given]:
                raise ValueError(f"positions_um and {clash[0]} both place the channels; give one of them")
            given["probe_id"] = self.probe(positions, layers=layers or [])
        elif layers is not None:
            raise ValueError("layers needs positions_um; give both, or make a probe with Client.probe")
        recording = Recording(self._connection, send_source(self._connection, "recordings", source, given))
        warn(recording.warnings)
        return recording

    def submit(self, route: str, **request: Any) -> Job:
        """Posts a job to a route such as "spectra", and gives it at once."""
        return submit(self._connection, route, request)

    def run(self, route: str, **request: Any) -> Job:
        """Posts a job and waits for it to succeed. Ctrl-C cancels it."""
        return run(self._connection, route, request)

    def simulate(self, **request: Any) -> tuple[Recording, Job]:
        """A recording made from a `model` or a `template`, and the job whose array `csd` is its truth."""
        job = self.run("simulations", **request)
        return self.recording(job.result["recording_id"]), job

    def contrast(
        self,
        a: Signals | Average | Spectrogram | Json,
        b: Signals | Average | Spectrogram | Json | None = None,
        **options: Unpack[ContrastOptions],
    ) -> Contrast:
        """Tests `a` against `b` or `baseline_ms`. Each is a prediction, recording, average or spectrogram, or its `source`."""
        return made(Contrast, self._connection, {"a": as_source(a), "b": b and as_source(b), **options})

    def average(
        self,
        sessions: Sequence[Landmarks | tuple[Prediction, float] | Json],
        *,
        landmark: Landmark | None = None,
        conditions: Sequence[str] | None = None,
        step_um: float | None = None,
    ) -> Average:
        """Each session is its landmarks, aligned on `landmark`; a prediction with a depth to align on; or its fields."""

        def fields(session: Landmarks | tuple[Prediction, float] | Json) -> Json:
            if isinstance(session, Landmarks):
                return {"landmarks_id": session.wait().id, "landmark": landmark}
            if isinstance(session, tuple):
                return {"prediction_id": session[0].wait().id, "anchor_um": session[1]}
            return session

        request = {"sessions": [fields(session) for session in sessions], "conditions": conditions, "step_um": step_um}
        return made(Average, self._connection, request)

    def couple(
        self,
        sources: Sequence[Signals | Json],
        band_hz: Span,
        *,
        times_ms: Sequence[float] | None = None,
        torus_graph: TorusOptions | None = None,
        segment_ms: float | None = None,
        match_trials: TrialMatching | None = None,
    ) -> Coupling:
        """Phase locking between all positions of the sources. `torus_graph={}` also keeps the direct links apart."""
        settings = {
            "times_ms": times_ms,
            "torus_graph": torus_graph,
            "segment_ms": segment_ms,
            "match_trials": match_trials,
        }
        return made(Coupling, self._connection, {"sources": [*map(as_source, sources)], "band_hz": band_hz, **settings})

    def coherence(self, sources: Sequence[Signals | Json], **options: Unpack[CoherenceOptions]) -> Coherence:
        """Coherence, its imaginary part and wPLI between all positions of the sources."""
        return made(Coherence, self._connection, {"sources": [*map(as_source, sources)], **options})

    def recording(self, recording_id: str) -> Recording:
        return Recording(self._connection, self._connection.json("GET", f"recordings/{recording_id}"))

    def job(self, job_id: str) -> Job:
        """Of the class for its kind, such as `Fit` or `Contrast`."""
        return job_of(self._connection, self._connection.json("GET", f"jobs/{job_id}"))

    def recordings(self, **filters: Any) -> Iterator[Recording]:
        return (Recording(self._connection, info) for info in self._connection.pages("recordings", filters))

    def jobs(self, **filters: Any) -> Iterator[Job]:
        """The newest first. Filters are those of `GET /v1/jobs`, such as `kind` and `status`."""
        return (job_of(self._connection, info) for info in self._connection.pages("jobs", filters))
