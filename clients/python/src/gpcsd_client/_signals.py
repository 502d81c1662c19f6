"""What can be asked of a recording and of a prediction alike."""

from collections.abc import Sequence
from typing import Literal, Unpack

from numpy.typing import ArrayLike

from ._connection import Json
from ._findings import Average, Contrast, sides
from ._jobs import Resource, made
from ._rhythms import Cycle, Detection, Modulation, Spectra, Spectrogram
from ._types import ContrastOptions, Criteria, Part, Span


class Signals(Resource):
    """Trials of signals: the LFP of a recording, or the CSD of a prediction."""

    source_field: str

    def source(self, **part: Unpack[Part]) -> Json:
        """A part of them, for a method that takes a second signal, or several."""
        return {self.source_field: self.id, **part}

    def contrast(
        self,
        a: str | Sequence[str] | None = None,
        b: str | Sequence[str] | None = None,
        **options: Unpack[ContrastOptions],
    ) -> Contrast:
        """The trials of condition `a` against those of `b`, or against `baseline_ms`. No `a` stands for all trials."""
        return made(Contrast, self._connection, {**sides(self.source, a, b), **options})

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

    def spectrogram(
        self,
        frequencies_hz: ArrayLike | None = None,
        *,
        cycles: ArrayLike | None = None,
        times_ms: ArrayLike | None = None,
        window_ms: Span | None = None,
        baseline_ms: Span | None = None,
        **part: Unpack[Part],
    ) -> Spectrogram:
        """Morlet wavelets of `cycles`, which is one number or one for each frequency."""
        times = {"times_ms": times_ms, "window_ms": window_ms, "baseline_ms": baseline_ms}
        request = {"source": self.source(**part), "frequencies_hz": frequencies_hz, "cycles": cycles, **times}
        return made(Spectrogram, self._connection, request)

    def modulation(
        self,
        phase_band_hz: Span,
        amplitude_band_hz: Span,
        *,
        amplitude_source: "Signals | Json | None" = None,
        window_ms: Span | None = None,
        surrogates: int | None = None,
        seed: int | None = None,
        **part: Unpack[Part],
    ) -> Modulation:
        """How their phase at each position modulates their own amplitude, or that of `amplitude_source`."""
        sources = {"source": self.source(**part), "amplitude_source": amplitude_source and as_source(amplitude_source)}
        bands = {"phase_band_hz": phase_band_hz, "amplitude_band_hz": amplitude_band_hz}
        settings = {"window_ms": window_ms, "surrogates": surrogates, "seed": seed}
        return made(Modulation, self._connection, sources | bands | settings)

    def cycle(
        self,
        band_hz: Span,
        *,
        reference: "Signals | Json | None" = None,
        bins: int | None = None,
        window_ms: Span | None = None,
        **part: Unpack[Part],
    ) -> Cycle:
        """Their mean by the phase of the position with most power in the band: their own, or one of `reference`."""
        sources = {"source": self.source(**part), "reference": reference and as_source(reference)}
        return made(Cycle, self._connection, {**sources, "band_hz": band_hz, "bins": bins, "window_ms": window_ms})

    def detect(
        self,
        band_hz: Span,
        *,
        reference: "Signals | Json | None" = None,
        criteria: Criteria | None = None,
        window_ms: Span | None = None,
        **part: Unpack[Part],
    ) -> Detection:
        """Events in one continuous trial, at the position with most power in the band: their own, or one of `reference`."""
        sources = {"source": self.source(**part), "reference": reference and as_source(reference)}
        settings = {"band_hz": band_hz, "criteria": criteria, "window_ms": window_ms}
        return made(Detection, self._connection, {**sources, **settings})


def as_source(signals: Signals | Average | Spectrogram | Json) -> Json:
    return signals if isinstance(signals, dict) else signals.source()
