"""Arrays with a row for each depth, as pictures need them, and xarray's plots drawn from those."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

# Positions at one depth are averaged only if they are this close.
NARROW_UM = 100.0
# Coordinates that stand in for their axis.
MEASURES = ("time_ms", "frequency_hz", "phase_rad", "depth_um")
# xarray's plots that have one along an axis, and their options that name one.
GRIDDED = ("pcolormesh", "imshow", "contour", "contourf", "surface", "line", "step")
NAMING = ("x", "y", "hue", "row", "col")


def across_um(array: xr.DataArray) -> list[str]:
    """The coordinates other than depth along which the positions differ."""
    return [name for name in ("x_um", "y_um") if name in array.coords and np.ptp(array[name].values) > 0]


def _depths_um(array: xr.DataArray) -> NDArray[np.float64] | None:
    """Along the shank, from where its last coordinate is 0. None unless the positions are on one shank."""
    positions_um = np.column_stack([array[name].values for name in [*across_um(array), "depth_um"]])
    if np.all(np.ptp(positions_um[:, :-1], axis=0) <= NARROW_UM):
        return np.asarray(positions_um[:, -1], float)
    middle_um = positions_um.mean(axis=0)
    along = np.linalg.svd(positions_um - middle_um, full_matrices=False)[2][0]
    along_um = (positions_um - middle_um) @ along
    off_um = np.linalg.norm(positions_um - middle_um - np.outer(along_um, along), axis=1).max()
    if off_um > NARROW_UM or abs(along[-1]) < 0.1:
        return None
    return np.asarray(np.sign(along[-1]) * along_um + middle_um[-1] / abs(along[-1]), float)


def by_depth(array: xr.DataArray) -> xr.DataArray | None:
    """In order of depth, with the mean of the positions at each. None unless they are on one shank."""
    if (depths_um := _depths_um(array)) is None:
        return None
    axis = array["depth_um"].dims[0]
    depths_um, first, row = np.unique(depths_um.round(6), return_index=True, return_inverse=True)
    means = [array.variable.isel({axis: row == index}).mean([axis], skipna=False) for index in range(len(first))]
    rows = array.isel({axis: first}).copy(data=np.stack(means, array.get_axis_num(axis)))
    return rows.drop_vars("depth_um").assign_coords(depth_um=(axis, depths_um))


class Plots:
    """`DataArray.plot`, along the measures of the axes and in their order, unless an option names the axis itself."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = xr.DataArray(array)

    def __call__(self, **options: Any) -> Any:
        return self._measured(options).plot(**options)

    def __getattr__(self, kind: str) -> Callable[..., Any]:
        plain: Callable[..., Any] = getattr(self._array.plot, kind)
        return partial(self._draw, kind) if kind in GRIDDED else plain

    def __dir__(self) -> list[str]:
        return dir(self._array.plot)

    def _draw(self, kind: str, *arguments: Any, **options: Any) -> Any:
        measured = self._measured(dict(zip(NAMING, arguments, strict=False)) | options)
        return getattr(measured.plot, kind)(*arguments, **options)

    def _measured(self, options: dict[str, Any]) -> xr.DataArray:
        array, named = self._array, [options.get(option) for option in NAMING]
        for measure in MEASURES:
            if measure not in array.coords or array[measure].ndim != 1:
                continue
            axis = array[measure].dims[0]
            others = [axis, *(name for name in array.coords if name != measure and array[name].dims == (axis,))]
            if axis == measure or any(name in named for name in others):
                continue
            ordered = by_depth(array) if measure == "depth_um" else array.sortby(measure)
            if ordered is not None:
                array = ordered.drop_vars(measure).assign_coords({measure: (axis, ordered[measure].values)})
                array = array.swap_dims({axis: measure})
            elif measure in named:
                raise ValueError("the positions are not along one shank; pick one first, by x_um")
        return array


class DataArray(xr.DataArray):  # type: ignore[no-untyped-call]
    """One whose plots go by `time_ms`, `frequency_hz`, `phase_rad` and `depth_um`."""

    __slots__ = ()

    @property
    def plot(self) -> Plots:  # type: ignore[override]
        return Plots(self)
