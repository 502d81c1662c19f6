"""Models, and the CSDs that they give."""

import contextlib
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from ._connection import GpcsdError, Json
from ._findings import Landmarks
from ._jobs import Job, made
from ._signals import Signals
from ._types import LandmarkOptions, Part

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._recording import Recording


class Prediction(Job, Signals, kind="prediction", route="predictions"):
    """A CSD in µA/mm³, with sources positive."""

    source_field = "prediction_id"

    @property
    def fit(self) -> "Fit | None":
        """None for a rival method, which makes no fit."""
        fit_id = self.result["fit_id"]
        return Fit(self._connection, self._connection.json("GET", f"jobs/{fit_id}")) if fit_id else None

    def source(self, **part: Unpack[Part]) -> Json:
        self.wait()
        return super().source(**part)

    def landmarks(self, **options: Unpack[LandmarkOptions]) -> Landmarks:
        """Looks for the early sink after time 0, the crossover and the surface, and proposes layers."""
        return made(Landmarks, self._connection, {"prediction_id": self.wait().id, **options})

    def plot(
        self,
        name: str = "evoked_csd",
        *,
        trial: int | None = None,
        condition: str | None = None,
        time_ms: float | None = None,
        limit: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draws depth by time, or with `time_ms` the probe's plane at the nearest sample.

        An array with trials needs `trial`, which counts along that array. One with conditions gets a panel for each,
        on one scale, unless `condition` picks one. `limit` is the end of the colour scale.
        """
        from ._plot import draw

        name = name.replace("evoked", "condition") if condition is not None else name
        described = self.wait().info["arrays"].get(name)
        if trial is None and described and described["axes"][0] == "trial":
            if described["shape"][0] > 1:
                raise ValueError(f"{name} has {described['shape'][0]} trials; give trial, or plot evoked_csd")
            trial = 0
        picks: Json = {
            axis: pick for axis, pick in {"trial": trial, "condition": condition}.items() if pick is not None
        }
        return draw(self._described(self.array(name, **picks)), time_ms, limit, ax)

    def _described(self, array: xr.DataArray) -> xr.DataArray:
        """With the layers and the direction that its recording has now."""
        recording = Json()
        with contextlib.suppress(GpcsdError):
            recording = self._connection.json("GET", f"recordings/{self.result['recording_id']}")
        if layers := recording.get("layers"):
            names = [
                next((layer["name"] for layer in layers if layer["from_um"] <= depth_um < layer["to_um"]), "")
                for depth_um in array["depth_um"].values
            ]
            array = array.assign_coords(layer=("position", names))
        return array.assign_attrs(depth_axis=recording.get("depth_axis"))


class Fit(Job, kind="fit", route="fits"):
    """A model with its parameters estimated."""

    @property
    def model(self) -> Json:
        """Numbers throughout. It can be saved as JSON, and given as `model` to any fit, prediction or simulation."""
        return dict(self.result["model"])

    def predict(self, recording: "Recording | None" = None, **request: Any) -> Prediction:
        """The CSD of the fitted recording, or of another on the same probe."""
        request |= {"fit_id": self.wait().id, "recording_id": recording and recording.id}
        return made(Prediction, self._connection, request)
