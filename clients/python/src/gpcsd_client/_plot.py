"""Pictures of an array over positions and time."""

from itertools import groupby

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ._rows import across_um, by_depth

UNITS = {"uA/mm^3": "µA/mm³", "uV": "µV"}


def draw(array: xr.DataArray, time_ms: float | None, limit: float | None, ax: Axes | None) -> Figure:
    array = _part_to_draw(array.sortby("time_ms"), time_ms)
    name, most = str(array.name), limit or float(np.abs(array.values).max()) or 1.0
    is_spread = name.endswith(("_sd", "_se"))
    panels = list(array) if "condition" in array.dims else [array]
    if ax and len(panels) > 1:
        raise ValueError(f"{name} has {len(panels)} conditions, and ax holds one; give condition")
    axes = [ax] if ax else _axes_for(len(panels))
    norm = Normalize(0 if is_spread else -most, most)
    for own, panel in zip(axes, panels, strict=True):
        shown = _depth_by_time(own, panel, own is axes[-1]) if time_ms is None else _plane(own, panel)
        shown.set(cmap="viridis" if is_spread else "RdBu_r", norm=norm)
        words = [str(panel["condition"].values)] if "condition" in panel.coords else []
        words += [] if time_ms is None else [f"{float(panel['time_ms']):g} ms"]
        if words:
            own.set_title(", ".join(words), parse_math=False)
    first, label = axes[0], f"{name} ({UNITS.get(array.attrs['units'], array.attrs['units'])})"
    is_csd = array.attrs["units"] == "uA/mm^3" and not is_spread
    first.figure.colorbar(
        shown,
        ax=axes,
        label=f"sink  ←  {label}  →  source" if is_csd else label,
        pad=(0.1 if "layer" in array.coords else 0.03) / len(axes),
    )
    if "assumption" in array.attrs:
        below = array.attrs["assumption"]
        note = first.annotate(below, (0, 0), (0, -44), xycoords="axes fraction", textcoords="offset points", size=7)
        note.set_in_layout(len(axes) == 1)
    first.set_ylabel("position along the shank (µm)")
    # A lone coordinate is a depth, whereas probe files count up from the tip.
    depth_axis = array.attrs.get("depth_axis") or ("up" if "x_um" in array.coords else "down")
    first.yaxis.set_inverted(depth_axis == "down")
    return first.figure.figure


def _part_to_draw(array: xr.DataArray, time_ms: float | None) -> xr.DataArray:
    if time_ms is None:
        if (rows := by_depth(array)) is None:
            raise ValueError('the positions are not along one shank; give time_ms, or predict with positions="midline"')
        return rows
    first_ms, last_ms = array["time_ms"].values[[0, -1]]
    if not first_ms <= time_ms <= last_ms:
        raise ValueError(f"time_ms is {time_ms}; give a time from {first_ms:g} to {last_ms:g}")
    return array.isel(time=int(np.abs(array["time_ms"].values - time_ms).argmin()))


def _axes_for(panels: int) -> list[Axes]:
    # Several leave room below for the assumption, which is wider than one of them.
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1, 1) if panels == 1 else (0, 0.05, 1, 0.95))
    figure = plt.figure(figsize=(3.2 + 3.2 * panels, 4.8), layout=layout)
    return list(figure.subplots(1, panels, sharex=True, sharey=True, squeeze=False)[0])


def _depth_by_time(ax: Axes, array: xr.DataArray, names_layers: bool) -> Collection:
    depths_um = array["depth_um"].values
    shown = ax.pcolormesh(array["time_ms"].values, depths_um, array.values, shading="nearest", rasterized=True)
    ax.set_xlabel("time (ms)")
    if "layer" in array.coords:
        for layer, members in groupby(range(len(depths_um)), key=lambda index: str(array["layer"].values[index])):
            rows = list(members)
            if rows[0] > 0:
                ax.axhline(depths_um[rows[0] - 1 : rows[0] + 1].mean(), color="0.2", linewidth=0.6, linestyle="--")
            if names_layers:
                place = ax.get_yaxis_transform()
                ax.text(1.01, depths_um[rows].mean(), layer, transform=place, va="center", parse_math=False)
    return shown


def _plane(ax: Axes, array: xr.DataArray) -> Collection:
    across = across_um(array)
    positions_um = np.column_stack([array[name].values for name in [*across, "depth_um"]])
    if len(across) != 1 or np.linalg.matrix_rank(positions_um - positions_um[0], tol=1e-3) < 2:
        raise ValueError("time_ms draws a plane along the shank, and these positions do not span one; leave it out")
    ax.set_xlabel("position across (µm)")
    return ax.tripcolor(positions_um[:, 0], positions_um[:, 1], array.values, shading="gouraud", rasterized=True)
