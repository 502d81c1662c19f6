"""Current source density from a gpcsd server: numpy in, labelled arrays out."""

from ._client import Client
from ._connection import GpcsdError, GpcsdWarning, JobFailed
from ._estimates import Fit, Prediction
from ._findings import Average, Contrast, Landmarks
from ._jobs import Job
from ._recording import Recording
from ._rhythms import Coherence, Coupling, Cycle, Detection, Modulation, Spectra, Spectrogram

__all__ = [
    "Average",
    "Client",
    "Coherence",
    "Contrast",
    "Coupling",
    "Cycle",
    "Detection",
    "Fit",
    "GpcsdError",
    "GpcsdWarning",
    "Job",
    "JobFailed",
    "Landmarks",
    "Modulation",
    "Prediction",
    "Recording",
    "Spectra",
    "Spectrogram",
]
