"""Turns what a user has into the body of an upload. Nothing is held twice, and neo and SpikeInterface are optional."""

import io
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._connection import Json, warn

CHUNK_BYTES = 1 << 22
# A start further from zero is a date, and the server takes none.
LATEST_START_MS = 1e10
UNITS = {"uv": "uV", "microvolt": "uV", "mv": "mV", "millivolt": "mV", "v": "V", "volt": "V"}


@dataclass
class Source:
    chunks: Iterable[bytes]
    size: int
    # The upload parameters that the object states itself, `positions_um` among them.
    stated: Json = field(default_factory=dict)
    content_type: str = "application/octet-stream"


def paths_of(data: Any) -> list[Path]:
    """Nothing, unless it is a path or a list of paths."""
    items = data if isinstance(data, list | tuple) else [data]
    return [Path(item) for item in items] if all(isinstance(item, str | os.PathLike) for item in items) else []


def with_events(data: Any, events: str | os.PathLike[str] | None) -> tuple[Any, str | None]:
    """The data with any file of events among them, and the name that the server knows the events by."""
    paths = paths_of(data)
    if isinstance(events, str):
        # Text is first of all a name within what is sent.
        is_within = any(path.name == events or path.suffix == ".zip" or (path / events).is_file() for path in paths)
        if is_within or not (Path(events).suffix and os.path.isfile(events)):
            return data, events
    if events is None:
        return data, None
    if not paths:
        raise ValueError("a file of events goes with files; upload these data whole, and use Recording.cut")
    is_sent = any(Path(events).resolve().is_relative_to(path.resolve()) for path in paths)
    return paths if is_sent else [*paths, Path(events)], Path(events).name


def source_of(data: Any) -> Source:
    if paths := paths_of(data):
        return _files(paths)
    items = data if isinstance(data, list | tuple) and data else [data]
    if all(_comes_from(item, "neo") for item in items):
        return _neo(items)
    if _comes_from(data, "spikeinterface"):
        return _spikeinterface(data)
    return _array(data)


def _comes_from(item: Any, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(item).__mro__)


def _npy(shape: Sequence[int], dtype: Any, blocks: Iterable[NDArray[Any]], stated: Json) -> Source:
    """An npy file whose values, in C order, come a block at a time."""
    header, dtype = io.BytesIO(), np.dtype(dtype)
    description = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(header, description)

    def chunks() -> Iterator[bytes]:
        yield header.getvalue()
        yield from (block.astype(dtype, copy=False).tobytes() for block in blocks)

    return Source(chunks(), header.tell() + dtype.itemsize * int(np.prod(shape)), stated)


def _blocks(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    if values.nbytes <= CHUNK_BYTES:
        yield values
    elif len(values) == 1:
        yield from _blocks(values[0])
    else:
        for part in np.array_split(values, min(len(values), values.nbytes // CHUNK_BYTES + 1)):
            yield from _blocks(part)


def _masked_as_nan(data: Any) -> Any:
    """numpy would drop a mask in silence, also from the arrays in a list."""
    if isinstance(data, list | tuple):
        return [_masked_as_nan(item) for item in data] if data and not np.isscalar(data[0]) else data
    return np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else data


def _unit_of(data: Any) -> str | None:
    """The unit in the attributes of an xarray, or that of a pint quantity, which may be inside an xarray."""
    attributes = getattr(data, "attrs", {})
    quantities: list[Any] = [item for item in (data, getattr(data, "data", None)) if _comes_from(item, "pint")]
    unit = quantities[0].units if quantities else attributes.get("units", attributes.get("unit"))
    if not isinstance(unit, str) and not quantities:
        return None
    spelling = str(unit).strip().lower().replace("µ", "u").replace("μ", "u").removesuffix("s")
    if spelling and spelling not in UNITS:
        raise ValueError(f"the data are in {unit!r}; give uV, mV or V, or give their bare values with unit and scale")
    return UNITS.get(spelling)


def _require_even_times(data: Any) -> None:
    """An xarray that was sliced or joined may have a gap in its times, which its values alone do not show."""
    for name, times in getattr(data, "coords", {}).items():
        if str(name).startswith("time") and times.ndim == 1 and times.size > 2 and times.dtype.kind in "fiumM":
            steps = np.diff(times.values).astype(float)
            if (uneven := np.flatnonzero(np.abs(steps - np.median(steps)) > 0.5 * np.abs(np.median(steps)))).size:
                raise ValueError(f"{name} leaps after sample {uneven[0]}; reindex on even times, or send one stretch")


def _array(data: Any) -> Source:
    _require_even_times(data)
    stated: Json = {}
    if set(getattr(data, "dims", ["unnamed"])) <= {"trial", "channel", "time"}:
        stated["axes"] = ",".join(data.dims)
    if isinstance(data, list | tuple) and any(hasattr(item, "rescale") for item in data):
        data, stated["unit"] = [item.rescale("uV").magnitude for item in data], "uV"
    elif hasattr(data, "rescale"):
        data, stated["unit"] = data.rescale("uV").magnitude, "uV"
    elif (unit := _unit_of(data)) is not None:
        data, stated["unit"] = getattr(getattr(data, "data", data), "magnitude", data), unit
    values = np.asarray(_masked_as_nan(data))
    if values.dtype.kind not in "fiu":
        raise TypeError(f"the data are of type {values.dtype}; give real numbers, paths, or neo or SpikeInterface data")
    return _npy(values.shape, values.dtype, _blocks(values), stated)


def _signals(item: Any) -> list[Any]:
    """One AnalogSignal for each trial."""
    if hasattr(item, "segments"):
        return [signal for segment in item.segments for signal in _signals(segment)]
    found = list(getattr(item, "analogsignals", [item]))
    if len(found) != 1:
        names = [signal.name for signal in found]
        raise ValueError(f"a Segment holds {len(found)} analog signals {names}; give a list with one for each trial")
    if not hasattr(found[0], "sampling_rate") or len(found[0].shape) != 2:
        raise TypeError(f"a {type(found[0]).__name__} is not an evenly sampled signal; give an AnalogSignal")
    return [found[0].load() if hasattr(found[0], "load") else found[0]]


def _neo(items: Sequence[Any]) -> Source:
    signals = [signal for item in items for signal in _signals(item)]
    kinds = {(signal.shape, float(signal.sampling_rate.rescale("Hz"))) for signal in signals}
    if len(kinds) != 1:
        raise ValueError(f"trials need one shape and one sampling rate in Hz, and these have {sorted(kinds)}")
    ((shape, rate_hz),) = kinds
    stated = {"axes": "trial,time,channel", "unit": "uV", "sampling_rate_hz": rate_hz}
    # Trials that keep their times in the session have no start in common.
    starts_ms = {round(float(signal.t_start.rescale("ms")), 6) for signal in signals}
    if len(starts_ms) == 1 and abs(min(starts_ms)) <= LATEST_START_MS:
        stated["start_ms"] = starts_ms.pop()
    if (coordinates := signals[0].annotations.get("coordinates")) is not None:
        if not all(hasattr(position, "rescale") for position in coordinates):
            raise TypeError("the signal's coordinates have no unit; make them quantities")
        stated["positions_um"] = coordinates
    gains = [float(signal.units.rescale("uV")) for signal in signals]
    trials = zip(signals, gains, strict=True)
    blocks = (gain * block.astype(float) for signal, gain in trials for block in _blocks(signal.magnitude))
    return _npy((len(signals), *shape), float, blocks, stated)


def _stretches(recording: Any, segment: int) -> list[tuple[int, int, int]]:
    """The runs of a segment that have no gap in their times: each one's first sample, its end, and the samples lost before it."""
    samples, rate_hz = recording.get_num_samples(segment), recording.get_sampling_frequency()
    if not recording.has_time_vector(segment) or samples < 2:
        return [(0, samples, 0)]
    steps = np.diff(recording.get_times(segment)) * rate_hz
    is_gap = steps > 1.5
    if not (steps > 0.4).all() or is_gap.all() or abs(steps[~is_gap].mean() - 1) > 0.01:
        raise ValueError(f"the times of segment {segment} do not rise at {rate_hz} Hz; mend them, or use reset_times")
    firsts = [0, *(np.flatnonzero(is_gap) + 1).tolist()]
    lost = [0, *(np.round(steps[is_gap]).astype(int) - 1).tolist()]
    return list(zip(firsts, [*firsts[1:], samples], lost, strict=True))


def _spikeinterface(recording: Any) -> Source:
    segments, channels = range(recording.get_num_segments()), recording.get_num_channels()
    stretches = [_stretches(recording, segment) for segment in segments]
    if len(lengths := {sum(end - first + lost for first, end, lost in runs) for runs in stretches}) != 1:
        raise ValueError(f"segments become trials, but these have {sorted(lengths)} samples; use select_segments")
    if not recording.has_scaleable_traces() and recording.get_dtype().kind != "f":
        raise ValueError("the recording holds counts with no gain; use set_channel_gains and set_channel_offsets")
    stated = {"axes": "trial,time,channel", "unit": "uV", "sampling_rate_hz": recording.get_sampling_frequency()}
    if len(segments) == 1:
        stated["start_ms"] = 1000 * float(recording.get_start_time())
    if abs(stated.get("start_ms", 0)) > LATEST_START_MS:
        del stated["start_ms"]
    if np.any(recording.get_property("inter_sample_shift")):
        detail = "inter_sample_shift shows that the channels were sampled at different times; use phase_shift first"
        warn([{"code": "delays_not_corrected", "detail": detail}])
    if recording.has_channel_location():
        stated["positions_um"] = recording.get_channel_locations(axes="xyz" if recording.has_3d_probe() else "xy")
    samples, step = lengths.pop(), max(1, CHUNK_BYTES // (4 * channels))
    if any(len(runs) > 1 for runs in stretches):
        warn([{"code": "gaps", "detail": "the recording's times have gaps, which were filled with NaN"}])

    def blocks() -> Iterator[NDArray[Any]]:
        for segment, runs in enumerate(stretches):
            for first, end, lost in runs:
                for start in range(0, lost, step):
                    yield np.full((min(step, lost - start), channels), np.nan, np.float32)
                for start in range(first, end, step):
                    yield recording.get_traces(segment, start, min(start + step, end), return_in_uV=True)

    return _npy((len(segments), samples, channels), np.float32, blocks(), stated)


def _files(paths: Sequence[Path]) -> Source:
    """Files that make one recording, as multipart. A folder gives every file in it, named from the folder down."""
    boundary, parts = uuid.uuid4().hex, []
    for path in paths:
        inside = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
        for file in inside:
            name = file.relative_to(path.parent).as_posix().translate({34: "%22", 13: "%0D", 10: "%0A"})
            head = f'--{boundary}\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n'
            parts.append((head.encode(errors="replace"), file))
    end = f"--{boundary}--\r\n".encode()

    def chunks() -> Iterator[bytes]:
        for head, file in parts:
            yield head
            with file.open("rb") as opened:
                while chunk := opened.read(CHUNK_BYTES):
                    yield chunk
            yield b"\r\n"
        yield end

    for _, file in parts:
        # An OSError in mid-upload would be taken for a fault of the network.
        file.open("rb").close()
    size = len(end) + sum(len(head) + file.stat().st_size + 2 for head, file in parts)
    return Source(chunks(), size, content_type=f"multipart/form-data; boundary={boundary}")
