"""Contrasts, landmarks and averages."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Unpack, cast

from ._connection import Json, plain
from ._jobs import Job, made
from ._labels import Coordinates
from ._types import Cluster, ContrastOptions, Depth, EarlySink, Layer, Part


class Contrast(Job, kind="contrast", route="contrasts"):
    """A cluster permutation test. Its arrays are `difference`, `t` and `labels`."""

    @property
    def clusters(self) -> list[Cluster]:
        """A p-value says that there is a difference, and does not locate its edges."""
        return list(self.result["clusters"])


def sides(source: Callable[..., Json], a: str | Sequence[str] | None, b: str | Sequence[str] | None) -> Json:
    """The `source` of the trials of condition `a`, or of all, and that of `b`."""

    def trials_of(labels: str | Sequence[str]) -> Json:
        return source(conditions=[labels] if isinstance(labels, str) else labels)

    return {"a": source() if a is None else trials_of(a), "b": None if b is None else trials_of(b)}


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
