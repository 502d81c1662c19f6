"""Simulated recordings at the sizes of the published study, with their true CSD."""

from dataclasses import dataclass

import numpy as np
from harness import Json, Service, started
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Workload:
    positions_um: NDArray[np.float64]
    model: Json
    trials: int
    samples: int
    sampling_rate_hz: float

    @property
    def size(self) -> str:
        return f"{self.trials:,} × {len(self.positions_um)} × {self.samples:,}"

    def draw(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The LFP and the true CSD."""
        sizes = {"trials": self.trials, "samples": self.samples, "sampling_rate_hz": self.sampling_rate_hz}
        with started() as service:
            job = service.run(
                "simulations", probe_id=service.probe(self.positions_um), model=self.model, seed=1, **sizes
            )
            return service.lfp(job["result"]["recording_id"]), service.array(job, "csd")

    def upload(self, service: Service, lfp: ArrayLike) -> str:
        return service.upload(lfp, self.positions_um, self.sampling_rate_hz)

    def unfitted(self, family: str) -> Json:
        """The model with only its domain given."""
        return {"family": family, "domain_um": self.model["domain_um"]}


def _components(lengthscales_ms: tuple[float, float], variances: tuple[float, float]) -> list[Json]:
    kinds = [("slow", "squared_exponential"), ("fast", "exponential")]
    return [
        {"name": name, "kernel": kernel, "lengthscale_ms": lengthscale_ms, "variance": variance}
        for (name, kernel), lengthscale_ms, variance in zip(kinds, lengthscales_ms, variances, strict=True)
    ]


def laminar(trials: int = 200, channels: int = 24, samples: int = 100) -> Workload:
    """A linear probe with contacts 100 µm apart, at 1 kHz."""
    model = {
        "radius_um": 200,
        "domain_um": [[-200, 100 * channels + 100]],
        "lengthscales_um": [150],
        "components": _components((40, 8), (0.3, 0.2)),
        "noise_variance": 9,
    }
    return Workload(np.arange(channels, dtype=np.float64)[:, None] * 100, model, trials, samples, 1000)


def neuropixels(trials: int = 150, channels: int = 69, samples: int = 376) -> Workload:
    """The first contacts of a Neuropixels 1.0 probe, at 2.5 kHz."""
    positions_um = np.array([[(43, 11, 59, 27)[index % 4], 20 * (index // 2)] for index in range(channels)], float)
    model = {
        "radius_um": 150,
        "domain_um": [[-5, 75], [-100, positions_um[-1, 1] + 100]],
        "lengthscales_um": [60, 90],
        "components": _components((30, 6), (40, 25)),
        "noise_variance": 25,
    }
    return Workload(positions_um, model, trials, samples, 2500)
