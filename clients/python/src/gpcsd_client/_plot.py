"""Pictures of an array over positions and time."""

from itertools import groupby

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

# Positions at one depth are averaged only if they are this close.
NARROW_UM = 100.0
UNITS = {"uA/mm^3": "µA/mm³", "uV": "µV"}


def draw(array: xr.DataArray, time_ms: float | None, limit: float | None, ax: Axes | None) -> Figure:
    array = array.sortby("time_ms")
    if time_ms is None:
        array = _by_depth(array)
    else:
        first_ms, last_ms = array["time_ms"].values[[0, -1]]
        if not first_ms <= time_ms <= last_ms:
            raise ValueError(f"time_ms is {time_ms}; give a time from {first_ms:g} to {last_ms:g}")
        array = array.isel(time=int(np.abs(array["time_ms"].values - time_ms).argmin()))
    name, most = str(array.name), limit or float(np.abs(array.values).max()) or 1.0
    is_spread = name.endswith(("_sd", "_se"))
    ax = ax or plt.figure(figsize=(6.4, 4.8), layout="constrained").add_subplot()
    shown = _depth_by_time(ax, array) if time_ms is None else _plane(ax, array)
    shown.set(cmap="viridis" if is_spread else "RdBu_r", norm=Normalize(0 if is_spread else -most, most))
    label = f"{name} ({UNITS.get(array.attrs['units'], array.attrs['units'])})"
    is_csd = array.attrs["units"] == "uA/mm^3" and not is_spread
    ax.figure.colorbar(
        shown,
        ax=ax,
        label=f"sink  ←  {label}  →  source" if is_csd else label,
        pad=0.1 if "layer" in array.coords else 0.03,
    )
    if "assumption" in array.attrs:
        below = array.attrs["assumption"]
        ax.annotate(below, (0, 0), (0, -44), xycoords="axes fraction", textcoords="offset points", size=7)
    ax.set_ylabel("position along the shank (µm)")
    # A lone coordinate is a depth, whereas probe files count up from the tip.
    ax.yaxis.set_inverted("x_um" not in array.coords)
    return ax.figure.figure


def _across_um(array: xr.DataArray) -> list[str]:
    """The coordinates other than depth along which the positions differ."""
    return [name for name in ("x_um", "y_um") if name in array.coords and np.ptp(array[name].values) > 0]


def _by_depth(array: xr.DataArray) -> xr.DataArray:
    """In order of depth, with one row for each."""
    positions_um = np.column_stack([array[name].values for name in [*_across_um(array), "depth_um"]])
    centred_um = positions_um - positions_um.mean(axis=0)
    along = np.linalg.svd(centred_um, full_matrices=False)[2][0]
    off_um = np.linalg.norm(centred_um - np.outer(centred_um @ along, along), axis=1).max()
    if off_um > NARROW_UM or (len(positions_um) > 1 and abs(along[-1]) < 0.1):
        raise ValueError('the positions are not along one shank; give time_ms, or predict with positions="midline"')
    _, first, row = np.unique(positions_um[:, -1].round(6), return_index=True, return_inverse=True)
    means = np.stack([array.values[row == index].mean(axis=0) for index in range(len(first))])
    return array.isel(position=first).copy(data=means)


def _depth_by_time(ax: Axes, array: xr.DataArray) -> Collection:
    depths_um = array["depth_um"].values
    shown = ax.pcolormesh(array["time_ms"].values, depths_um, array.values, shading="nearest", rasterized=True)
    ax.set_xlabel("time (ms)")
    if "layer" in array.coords:
        for layer, members in groupby(range(len(depths_um)), key=lambda index: str(array["layer"].values[index])):
            rows = list(members)
            if rows[0] > 0:
                ax.axhline(depths_um[rows[0] - 1 : rows[0] + 1].mean(), color="0.2", linewidth=0.6, linestyle="--")
            place = ax.get_yaxis_transform()
            ax.text(1.01, depths_um[rows].mean(), layer, transform=place, va="center", parse_math=False)
    return shown


def _plane(ax: Axes, array: xr.DataArray) -> Collection:
    across = _across_um(array)
    positions_um = np.column_stack([array[name].values for name in [*across, "depth_um"]])
    if len(across) != 1 or np.linalg.matrix_rank(positions_um - positions_um[0], tol=1e-3) < 2:
        raise ValueError("time_ms draws a plane along the shank, and these positions do not span one; leave it out")
    ax.set(xlabel="position across (µm)", title=f"{float(array['time_ms']):g} ms")
    return ax.tripcolor(positions_um[:, 0], positions_um[:, 1], array.values, shading="gouraud", rasterized=True)
