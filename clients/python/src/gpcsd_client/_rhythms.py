"""Spectra, spectrograms, couplings, and what follows a rhythm."""

from collections.abc import Sequence
from functools import cached_property
from typing import Unpack, cast

from ._connection import Json
from ._findings import Contrast, sides
from ._jobs import Job, made
from ._labels import Coordinates, position_coordinates
from ._types import ContrastOptions, CouplingSlice, Event, ModulatedPair, Part, Peak, Site


def _bands(result: Json) -> Coordinates:
    return {"band": ("band", [f"{low:g}-{high:g} Hz" for low, high in result["bands_hz"]])}


def _nodes(result: Json) -> Coordinates:
    """The group and the layer of a node, and with `other_` of the second in a pair."""
    known, nodes = Coordinates(), result["nodes"]
    for prefix in ("", "other_"):
        for field in ("group", "layer"):
            if any(node.get(field) for node in nodes):
                known[prefix + field] = f"{prefix}node", [node.get(field) or "" for node in nodes]
    return known


class Spectra(Job, kind="spectrum", route="spectra"):
    """Its arrays are `power` by frequency, and `band_power`, `relative_band_power` and `band_profile` by band."""

    @property
    def peak(self) -> Peak | None:
        """The highest peak of the mean spectrum, if one stands out."""
        return cast(Peak | None, self.result["peak"])

    @cached_property
    def _coordinates(self) -> Coordinates:
        return super()._coordinates | _bands(self.result)


class Spectrogram(Job, kind="spectrogram", route="spectrograms"):
    """Its arrays are `power`, `induced_power` and `phase_locking`, and with a baseline `power_db` and `induced_power_db`.

    `edge` is 1 within a wavelet's reach of a trial's end, so `job["power"].where(job["edge"] == 0)` leaves that out.
    """

    def source(self, **part: Unpack[Part]) -> Json:
        return {"spectrogram_id": self.wait().id, **part}

    def contrast(
        self,
        a: str | Sequence[str] | None = None,
        b: str | Sequence[str] | None = None,
        **options: Unpack[ContrastOptions],
    ) -> Contrast:
        """The power of the trials of condition `a` against those of `b`, or against `baseline_ms`."""
        return made(Contrast, self._connection, {**sides(self.source, a, b), **options})


class Coupling(Job, kind="coupling", route="couplings"):
    """Phase locking between nodes, with arrays such as `plv` and `mean_plv`."""

    @property
    def slices(self) -> list[CouplingSlice]:
        """One for each of `times_ms`."""
        return list(self.result["slices"])

    @cached_property
    def _coordinates(self) -> Coordinates:
        pairs = [" and ".join(pair) for pair in self.result["group_pairs"]]
        return super()._coordinates | _nodes(self.result) | {"group_pair": ("group_pair", pairs)}

    def _own_coordinates(self, name: str) -> Coordinates:
        follows_course = name in ("mean_plv", "course_times_ms") and "course_times_ms" in self.info["arrays"]
        return {"time_ms": ("time", self._download("course_times_ms"))} if follows_course else {}


class Coherence(Job, kind="coherence", route="coherences"):
    """Its arrays are `coherence`, `imaginary_coherence` and `wpli`. Each is also `band_NAME`, and has `NAME_level`."""

    @cached_property
    def _coordinates(self) -> Coordinates:
        return super()._coordinates | _nodes(self.result) | _bands(self.result)


class Modulation(Job, kind="modulation", route="modulations"):
    """Phase-amplitude coupling, with arrays such as `modulation_index`, `corrected_p_value` and `amplitude_by_phase`."""

    @property
    def strongest(self) -> ModulatedPair:
        return cast(ModulatedPair, self.result["strongest"])

    @cached_property
    def _coordinates(self) -> Coordinates:
        of_phase = position_coordinates("phase_position", self._download("phase_positions_um"))
        known = {f"phase_{name}": coordinate for name, coordinate in of_phase.items()}
        return super()._coordinates | known | {"phase_rad": ("phase", self._download("phases_rad"))}


class Cycle(Job, kind="cycle", route="cycles"):
    """A signal by the phase of a rhythm, in `mean` and `mean_se`. Phase 0 is the crest of the reference."""

    @property
    def reference(self) -> Site:
        return cast(Site, self.result["reference"])

    @cached_property
    def _coordinates(self) -> Coordinates:
        return super()._coordinates | {"phase_rad": ("phase", self._download("phases_rad"))}


class Detection(Job, kind="detection", route="detections"):
    """Events, with the `mean` of the signal around them. `Recording.cut` takes it."""

    @property
    def events(self) -> list[Event]:
        return list(self.result["events"])

    def _own_coordinates(self, name: str) -> Coordinates:
        return {"time_ms": ("overview", self._download("envelope_times_ms"))} if name == "envelope_sd" else {}
