"""From stored numbers to physical values: fill values, valid ranges and packing."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from reanalysis_smooth.archive.header import Variable
from reanalysis_smooth.archive.library import default_fill
from reanalysis_smooth.fields import Array
from reanalysis_smooth.kernels.masks import blank

_UNWRITTEN = 9.9e36  # from here up, a float is NetCDF's default fill at some precision
_DART_MISSING = -888888.0
_NEMO_LARGEST = 1e10  # NEMO reads a larger increment as none


class InfiniteError(Exception):
    pass


def numbers(variable: Variable, attribute: str) -> Array:
    """An attribute as a flat array of numbers, even where it was written as text."""
    value = variable.attrs.get(attribute, ())
    if isinstance(value, str):
        try:
            value = [float(word.rstrip("fF")) for word in value.replace(",", " ").split()]
        except ValueError:
            value = ()
    return np.atleast_1d(value).ravel()


def _admitted(dtype: np.dtype[Any], low: float | None, high: float | None) -> float:
    """How many of an integer type's values lie between two limits."""
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    ends = np.clip([least if low is None else low, most if high is None else high], least, most)
    return float(np.ptp(ends))


@dataclass(frozen=True)
class Coding:
    stored: np.dtype[Any]  # in native byte order
    meant: np.dtype[Any]  # the same bits, unsigned where the file says so
    markers: tuple[Any, ...]
    low: float | None
    high: float | None
    scale: float
    offset: float
    packed: bool

    @classmethod
    def of(cls, variable: Variable, factor: float = 1.0, from_dart: bool = False) -> "Coding":
        stored = variable.dtype.newbyteorder("=")
        unsigned = stored.kind == "i" and variable.text("_Unsigned").lower() == "true"
        meant = np.dtype(f"u{stored.itemsize}") if unsigned else stored
        scale, offset = (
            float(next(iter(numbers(variable, name)), default))
            for name, default in (("scale_factor", 1), ("add_offset", 0))
        )
        packed = "scale_factor" in variable.attrs or "add_offset" in variable.attrs

        def as_stored(value: Any) -> Any:
            if stored.kind == "f":
                with np.errstate(over="ignore"):
                    return stored.type(value)
            return value.item() % 2 ** (8 * stored.itemsize) if unsigned else value.item()

        markers = [*numbers(variable, "_FillValue"), *numbers(variable, "missing_value")]
        if "_FillValue" not in variable.attrs and stored.kind != "f" and stored.itemsize > 1:
            markers += [] if unsigned else [default_fill(stored)]
        if from_dart and stored.kind == "f":
            markers.append(np.float64(_DART_MISSING))
        ends = [*numbers(variable, "valid_range")[:2]]
        if len(ends) < 2:
            ends = [
                next(iter(numbers(variable, name)), None) for name in ("valid_min", "valid_max")
            ]
        low, high = (None if end is None else as_stored(end) for end in ends)
        if packed and stored.kind != "f" and any(isinstance(end, np.floating) for end in ends):
            # Some centres give float limits in physical units. The wrong reading admits less.
            low, high = max(
                [None if end is None else float(end) for end in ends],
                [None if end is None else (float(end) - offset) / (scale or 1) for end in ends],
                key=lambda limits: _admitted(meant, *limits),
            )
        if low is not None and high is not None and low > high:
            low, high = high, low
        if variable.name.startswith("bckin") and stored.kind == "f" and low is high is None:
            low, high = -_NEMO_LARGEST, _NEMO_LARGEST
        distinct = tuple({as_stored(marker) for marker in markers if marker == marker})
        return cls(stored, meant, distinct, low, high, scale * factor, offset * factor, packed)

    @property
    def dtype(self) -> np.dtype[Any]:
        """A type that holds the values without loss."""
        exact = self.stored.kind == "f" and abs(self.scale) == 1 and not self.offset
        return self.stored if exact else np.dtype(np.float64)

    @property
    def output_dtype(self) -> np.dtype[Any]:
        if self.stored.kind == "f":
            return self.stored
        return np.dtype(np.float32 if self.packed or self.stored.itemsize < 4 else np.float64)

    @property
    def valid_range(self) -> tuple[float, float] | None:
        if self.low is None and self.high is None:
            return None
        ends = (
            -np.inf if self.low is None else self.low,
            np.inf if self.high is None else self.high,
        )
        low, high = sorted(float(end) * (self.scale or 1) + self.offset for end in ends)
        return low, high

    def decode(self, raw: Array, out: Array, missing: float) -> None:
        """Write physical values to `out`, which may be `raw` itself."""
        raw = raw.view(self.meant)
        flags = [raw == marker for marker in self.markers]
        # Two quick reductions rule out NaN, infinity and unwritten values in most blocks.
        if self.stored.kind == "f" and not -_UNWRITTEN < raw.min() <= raw.max() < _UNWRITTEN:
            if not any(map(np.isinf, self.markers)) and np.isinf(raw).any():
                raise InfiniteError
            flags.append(~(np.abs(raw) < _UNWRITTEN))
        if self.low is not None:
            flags.append(raw < self.low)
        if self.high is not None:
            flags.append(raw > self.high)
        if self.scale != 1:
            with np.errstate(over="ignore", invalid="ignore"):
                np.multiply(raw, self.scale, out=out, dtype=out.dtype)
        elif not np.may_share_memory(raw, out):
            out[...] = raw
        if self.offset:
            out += self.offset
        if flags:
            blank(out, reduce(np.logical_or, flags), missing)


def physical(variable: Variable, stored: Array) -> Array:
    """A companion's values as float64, NaN where missing."""
    coding, out = Coding.of(variable), np.empty(stored.shape)
    try:
        if stored.size:
            coding.decode(np.array(stored, coding.stored), out, np.nan)
    except InfiniteError:
        out[...] = stored
    return out
