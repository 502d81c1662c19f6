"""What the packages from PyPI do in `peers.py`. Each job gives its seconds and its result."""

import contextlib
import importlib
import io
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.integrate
from harness import median_seconds, seconds
from numpy.typing import NDArray
from scipy import linalg, signal
from workloads import Workload

Array = NDArray[np.float64]

RESTARTS, WIDTHS = 10, 14
NODES, RATE_HZ, BAND_HZ = 48, 1000, [8, 12]
FREQUENCIES_HZ, CYCLES = np.geomspace(8, 150, 40), 5
# The service's time course has at most 200 points, so scipy is spared the other samples too.
COURSE_STEP = 5


def import_peers() -> None:
    os.environ["TQDM_DISABLE"] = "1"
    # kcsd 2.0.1 imports this under a name that scipy has dropped, and gpcsd uses scipy.optimize without importing it.
    scipy.integrate.simps = scipy.integrate.simpson
    for name in "scipy.optimize", "kcsd", "gpcsd.gpcsd1d", "gpcsd.gpcsd2d":
        importlib.import_module(name)


def gpcsd(workload: Workload, lfp: Array, restarts: int, predicts: bool) -> tuple[float, Array | None]:
    """Its restarts are independent, so a few are run and scaled to `RESTARTS`."""
    import_peers()
    from gpcsd import gpcsd1d, gpcsd2d

    times_ms = np.arange(workload.samples)[:, None] * 1000 / workload.sampling_rate_hz
    data = (np.moveaxis(lfp / lfp.std(), 0, -1).copy(), workload.positions_um, times_ms)
    edges_um = np.ravel(workload.model["domain_um"])
    model = gpcsd1d.GPCSD1D(*data, *edges_um) if len(edges_um) == 2 else gpcsd2d.GPCSD2D(*data, *edges_um, eps=10)
    np.random.seed(1)
    taken = RESTARTS / restarts * seconds(lambda: model.fit(n_restarts=restarts))
    if not predicts:
        return taken, None
    taken += seconds(lambda: model.predict(workload.positions_um, times_ms))
    return taken, np.moveaxis(model.csd_pred, -1, 0)


def kcsd(workload: Workload, lfp: Array, widths: int = WIDTHS) -> tuple[float, Array]:
    """It works in mm and mV, and tries as many widths and penalties as the service does. Fewer are scaled to that."""
    import_peers()
    from kcsd import KCSD1D

    data = (workload.positions_um / 1000, np.hstack(list(lfp)) / 1000)
    tried = {"Rs": np.linspace(0.1, 0.8, widths), "lambdas": np.logspace(-15, 0, 29)}
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        model = KCSD1D(*data, sigma=0.3, h=workload.model["radius_um"] / 1000, gdx=0.1)
        validating = seconds(lambda: model.cross_validate(**tried))
        csd = model.values("CSD")
    taken = time.perf_counter() - start + validating * (WIDTHS / widths - 1)
    return taken, np.stack(np.split(csd, len(lfp), axis=1))


def torus_graph(phases: Array) -> tuple[float, Array]:
    return median_seconds(lambda: dense_wald_statistics(phases), 3), dense_wald_statistics(phases)


def locking(lfp: NDArray[np.float32], sample: int) -> tuple[float, Array]:
    return median_seconds(lambda: scipy_plv(lfp), 3), scipy_plv(lfp)[..., sample // COURSE_STEP]


def spectrogram(lfp: NDArray[np.float32]) -> tuple[float, Array]:
    """One pass gives mne's power and phase locking, as the two parts of a complex number. It has no induced power."""
    from mne.time_frequency import tfr_array_morlet

    data, start = lfp - lfp.mean(-1, np.float64, keepdims=True), time.perf_counter()
    both = tfr_array_morlet(
        data, RATE_HZ, FREQUENCIES_HZ, CYCLES, True, output="avg_power_itc", n_jobs=-1, verbose=False
    )
    return time.perf_counter() - start, both.imag


def coherence(lfp: NDArray[np.float32]) -> tuple[float, Array]:
    """It runs in one process, its default. It leaves out frequencies with under five cycles in a trial."""
    from mne_connectivity import spectral_connectivity_epochs

    data, start = lfp.astype(float), time.perf_counter()
    methods = ["coh", "imcoh", "wpli"]
    found = spectral_connectivity_epochs(data, method=methods, sfreq=RATE_HZ, mt_bandwidth=4, verbose=False)
    return time.perf_counter() - start, found[0].get_data("dense")[np.tril_indices(NODES, -1)]


def dense_wald_statistics(phases: Array, has_groups: bool = True) -> Array:
    """Score matching with differences only, by dense products: each edge's statistic, and last that of the two groups."""
    first, second = np.triu_indices(NODES, 1)
    incidence = np.repeat(np.eye(NODES)[first] - np.eye(NODES)[second], 2, axis=0)
    turns = np.exp(1j * (phases[:, first] - phases[:, second])).copy(order="C")
    terms, slopes = turns.view(float), (1j * turns).view(float)
    factor = linalg.cho_factor(slopes.T @ slopes * (incidence @ incidence.T))
    parameters = linalg.cho_solve(factor, 2 * terms.sum(axis=0))
    influences = linalg.cho_solve(factor, (slopes * ((slopes * parameters) @ incidence @ incidence.T) - 2 * terms).T)
    across = np.flatnonzero(np.repeat((first < NODES // 2) & (second >= NODES // 2), 2))
    tested = [*np.arange(len(parameters)).reshape(-1, 2), *[across] * has_groups]
    tests = [(parameters[rows], influences[rows]) for rows in tested]
    return np.array([values @ np.linalg.solve(spread @ spread.T, values) for values, spread in tests])


def scipy_plv(lfp: NDArray[np.float32]) -> Array:
    """(node, node, time), with blocks of trials shared among all cores."""
    sections = signal.butter(4, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")

    def products(block: NDArray[np.float32]) -> NDArray[np.complex128]:
        analytic = signal.hilbert(signal.sosfiltfilt(sections, block))[..., ::COURSE_STEP]
        phasors = np.ascontiguousarray((analytic / np.abs(analytic)).T)
        return np.asarray(phasors @ phasors.conj().mT)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.asarray(np.abs(sum(pool.map(products, np.array_split(lfp, 40)))).T / len(lfp))
