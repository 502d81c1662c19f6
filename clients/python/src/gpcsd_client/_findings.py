"""What is asked of signals: contrasts, landmarks, averages, spectra and couplings."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Unpack, cast

from ._connection import Json, plain
from ._jobs import Job, Resource, made
from ._labels import Coordinates
from ._types import (
    Cluster,
    ContrastOptions,
    CouplingSlice,
    Depth,
    EarlySink,
    Layer,
    Part,
    Peak,
    Span,
)


class Contrast(Job, kind="contrast", route="contrasts"):
    """A cluster permutation test. Its arrays are `difference`, `t` and `labels`."""

    @property
    def clusters(self) -> list[Cluster]:
        """A p-value says that there is a difference, and does not locate its edges."""
        return list(self.result["clusters"])


class Landmarks(Job, kind="landmarks", route="landmarks"):
    """Evidence of where the layers are. One that was not found is None, with its entry in `result["reasons"]`."""

    @property
    def early_sink(self) -> EarlySink | None:
        return cast(EarlySink | None, self.result["early_sink"])

    @property
    def crossover(self) -> Depth | None:
        return cast(Depth | None, self.result["crossover"])

    @property
    def surface(self) -> Depth | None:
        return cast(Depth | None, self.result["surface"])

    @property
    def proposed_layers(self) -> list[Layer]:
        return list(self.result["proposed_layers"])

    def accept(self, layers: Sequence[Layer] | None = None) -> None:
        """Gives the recording the proposed layers, or these, in place of any that it has."""
        if not (layers := layers or self.proposed_layers):
            raise ValueError(f"no layers were proposed, so give your own: {self.result['reasons']}")
        self._connection.json("PATCH", f"recordings/{self.result['recording_id']}", json=plain({"layers": layers}))

    def _own_coordinates(self, name: str) -> Coordinates:
        if "depth" not in self.info["arrays"].get(name, {}).get("axes", []):
            return {}
        return {"depth_um": ("depth", self._download("lfp_depths_um"))}


class Average(Job, kind="average", route="averages"):
    """Evoked CSDs of several sessions, at depths from the anchor of each."""

    def source(self, **part: Unpack[Part]) -> Json:
        return {"average_id": self.wait().id, **part}

    def contrast(self, other: "Average | None" = None, **options: Unpack[ContrastOptions]) -> Contrast:
        """Against another average or `baseline_ms`, with sessions as the units."""
        return made(Contrast, self._connection, {"a": self.source(), "b": other and other.source(), **options})

    @cached_property
    def _coordinates(self) -> Coordinates:
        recordings = [session["recording_id"] for session in self.result["sessions"]]
        return super()._coordinates | {"recording_id": ("session", recordings)}


class Spectra(Job, kind="spectrum", route="spectra"):
    """Its arrays are `power` by frequency, and `band_power`, `relative_band_power` and `band_profile` by band."""

    @property
    def peak(self) -> Peak | None:
        """The highest peak of the mean spectrum, if one stands out."""
        return cast(Peak | None, self.result["peak"])

    @cached_property
    def _coordinates(self) -> Coordinates:
        bands = [f"{low:g}-{high:g} Hz" for low, high in self.result["bands_hz"]]
        return super()._coordinates | {"band": ("band", bands)}


class Coupling(Job, kind="coupling", route="couplings"):
    """Phase locking between nodes, with arrays such as `plv` and `mean_plv`."""

    @property
    def slices(self) -> list[CouplingSlice]:
        """One for each of `times_ms`."""
        return list(self.result["slices"])

    @cached_property
    def _coordinates(self) -> Coordinates:
        known, nodes = dict(super()._coordinates), self.result["nodes"]
        for prefix in ("", "other_"):
            for field in ("group", "layer"):
                if any(node.get(field) for node in nodes):
                    known[prefix + field] = f"{prefix}node", [node.get(field) or "" for node in nodes]
        return known | {"group_pair": ("group_pair", [" and ".join(pair) for pair in self.result["group_pairs"]])}

    def _own_coordinates(self, name: str) -> Coordinates:
        follows_course = name in ("mean_plv", "course_times_ms") and "course_times_ms" in self.info["arrays"]
        return {"time_ms": ("time", self._download("course_times_ms"))} if follows_course else {}


class Signals(Resource):
    """Trials of signals: the LFP of a recording, or the CSD of a prediction."""

    source_field: str

    def source(self, **part: Unpack[Part]) -> Json:
        """A part of them, for `Client.contrast` or `Client.couple`."""
        return {self.source_field: self.id, **part}

    def contrast(
        self,
        a: str | Sequence[str] | None = None,
        b: str | Sequence[str] | None = None,
        **options: Unpack[ContrastOptions],
    ) -> Contrast:
        """The trials of condition `a` against those of `b`, or against `baseline_ms`. No `a` stands for all trials."""

        def trials_of(labels: str | Sequence[str]) -> Json:
            return self.source(conditions=[labels] if isinstance(labels, str) else labels)

        sides = {"a": self.source() if a is None else trials_of(a), "b": None if b is None else trials_of(b)}
        return made(Contrast, self._connection, {**sides, **options})

    def spectra(
        self,
        method: Literal["periodogram", "welch", "multitaper"] | None = None,
        *,
        bands_hz: Sequence[Span] | None = None,
        segment_ms: float | None = None,
        time_bandwidth: float | None = None,
        **part: Unpack[Part],
    ) -> Spectra:
        settings = {"method": method, "bands_hz": bands_hz, "segment_ms": segment_ms, "time_bandwidth": time_bandwidth}
        return made(Spectra, self._connection, {"source": self.source(**part), **settings})
