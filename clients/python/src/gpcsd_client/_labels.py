"""Coordinates for the axes of an array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ._rows import MEASURES, DataArray

# For each coordinate, its axis and its values along the whole of that axis.
Coordinates = dict[str, tuple[str, ArrayLike]]
Pick = int | slice


def position_coordinates(axis: str, positions_um: ArrayLike) -> Coordinates:
    """The last coordinate runs along the shank and is called `depth_um`. Any before it are `x_um` and `y_um`."""
    columns = np.atleast_2d(np.asarray(positions_um, float).T)
    names = [*("x_um", "y_um")[: len(columns) - 1], "depth_um"]
    return {name: (axis, column) for name, column in zip(names, columns, strict=True)}


def labelled(
    values: NDArray[Any], name: str, axes: Sequence[str], unit: str, known: Coordinates, picks: Mapping[str, Pick]
) -> xr.DataArray:
    """`values` is what the server gave for `picks`. An axis picked by one index is dropped, as numpy does."""

    def part(axis: str, whole: ArrayLike) -> NDArray[Any]:
        return np.atleast_1d(np.asarray(whole)[picks.get(axis, slice(None))])

    coordinates = {label: (axis, part(axis, whole)) for label, (axis, whole) in known.items() if axis in axes}
    array: xr.DataArray = DataArray(values, coordinates, axes, name, {"units": unit})
    array = array.squeeze([axis for axis in axes if not isinstance(picks.get(axis, slice(None)), slice)])
    for label in MEASURES:
        if label in array.coords and array[label].ndim == 1 and array[label].dims[0] not in array.coords:
            array = array.set_xindex(label)
    return array
