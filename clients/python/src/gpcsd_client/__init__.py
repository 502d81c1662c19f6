"""Current source density from a gpcsd server: numpy in, labelled arrays out."""

from ._client import Client
from ._connection import GpcsdError, GpcsdWarning, JobFailed
from ._estimates import Fit, Prediction
from ._findings import Average, Contrast, Coupling, Landmarks, Spectra
from ._jobs import Job
from ._recording import Recording

__all__ = [
    "Average",
    "Client",
    "Contrast",
    "Coupling",
    "Fit",
    "GpcsdError",
    "GpcsdWarning",
    "Job",
    "JobFailed",
    "Landmarks",
    "Prediction",
    "Recording",
    "Spectra",
]
