"""Read times and grids off xarray's labels."""

from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import xarray as xr

from reanalysis_smooth.errors import DataError
from reanalysis_smooth.fields import MEMBER_DIMS, Array, Coordinate, Field, axis_kind, near_level
from reanalysis_smooth.times.calendar import Calendar, Ticks, calendar_name
from reanalysis_smooth.times.units import TimeUnits, parse_units


def time_dim_of(array: xr.DataArray, named: str | None) -> str | None:
    if named:
        return named if named in array.dims else None
    for dim in map(str, array.dims):
        dated = dim in array.coords and (
            array[dim].dtype.kind == "M" or isinstance(array.indexes.get(dim), xr.CFTimeIndex)
        )
        if dated or dim.lower() in ("time", "t", "time_counter", "ocean_time", "valid_time"):
            return dim
    return None


def member_dim_of(array: xr.DataArray, named: str | None) -> str | None:
    return next(
        (str(d) for d in array.dims if d == named or (not named and str(d).lower() in MEMBER_DIMS)),
        None,
    )


@dataclass(frozen=True)
class Axis:
    """A time coordinate as ticks, and the way back."""

    times: Ticks
    units: TimeUnits
    error: int
    like: Array

    @classmethod
    def of(cls, coordinate: xr.DataArray, role: str) -> "Axis":
        values = coordinate.values
        try:
            if values.dtype.kind in "Mm":
                numbers = values.astype(f"{values.dtype.kind}8[us]").astype(np.int64)
                units = parse_units(
                    "us since 1970-01-01" if values.dtype.kind == "M" else "us",
                    "proleptic_gregorian",
                )
            elif isinstance(values[0], cftime.datetime):
                calendar = Calendar(calendar_name(values[0].calendar))
                units = parse_units("us since 1970-01-01", calendar.name)
                numbers = np.asarray(
                    cftime.date2num(values, "microseconds since 1970-01-01"), np.int64
                )
            else:
                numbers = values
                units = parse_units(
                    coordinate.attrs.get("units", ""), coordinate.attrs.get("calendar")
                )
            times, error = units.decode(numbers)
            if values.dtype.kind in "MmO":
                times = numbers if units.size == 1 else times
                times = (times + 500) // 1000 * 1000  # decoding leaves dates nanoseconds off
        except (ValueError, IndexError) as problem:
            raise DataError(
                f"{role}: cannot read its time: {problem}", "give it a time coordinate"
            ) from None
        return cls(times, units, error, values)

    def labels(self, times: Ticks) -> Array:
        kind = self.like.dtype.kind
        if kind in "Mm":
            return times.astype(f"{kind}8[us]")
        if kind == "O":
            return np.asarray(
                cftime.num2date(times, "microseconds since 1970-01-01", self.units.calendar.name)
            )
        return self.units.encode(times)


def field_of(name: str, array: xr.DataArray, time: str, member: str | None) -> Field:
    dims = tuple(str(dim) for dim in array.dims if dim not in (time, member))
    coordinates = {
        str(label): Coordinate(
            tuple(map(str, c.dims)),
            c.values.astype(float),
            axis_kind(str(label), c.attrs),
            str(c.attrs.get("units", "")),
        )
        for label, c in array.coords.items()
        if (c.dims or axis_kind(str(label), c.attrs) == "depth")
        and set(c.dims) <= set(dims)
        and c.dtype.kind in "fiu"
    }
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind == "f" else np.dtype(np.float64)
    shape = tuple(array.sizes[dim] for dim in dims)
    return Field(name, dims, shape, dtype, array.sizes.get(member, 1), coordinates=coordinates)


def on_grid(
    array: xr.DataArray, grid: Field, lead: tuple[str | None, ...], role: str, partial: bool = False
) -> xr.DataArray:
    """The array, flipped to the grid if need be. xarray's own alignment would drop points silently."""
    own = {str(dim): n for dim, n in array.sizes.items() if dim not in lead}
    wanted = dict(zip(grid.dims, grid.shape, strict=True))
    if own != wanted and not (partial and own.items() <= wanted.items()):
        raise DataError(
            f"grids differ: {role} is {own}, but the analysis is {wanted}", "rename or regrid it"
        )
    for name, coordinate in grid.coordinates.items():
        if name not in array.coords or set(array[name].dims) != set(coordinate.dims):
            continue
        if not coordinate.dims:
            if not near_level(array[name].values, coordinate.values):
                raise DataError(
                    f"levels differ: '{name}' of {role} is not the analysis's",
                    "select the same level",
                )
            continue
        values, close = (
            array[name].transpose(*coordinate.dims).values,
            {"rtol": 1e-6, "atol": 0, "equal_nan": True},
        )
        if np.allclose(values, coordinate.values, **close):  # type: ignore[arg-type]
            continue
        if values.ndim > 1 or not np.allclose(values[::-1], coordinate.values, **close):  # type: ignore[arg-type]
            raise DataError(f"grids differ: '{name}' of {role} is not the analysis's", "regrid it")
        array = array.isel({coordinate.dims[0]: slice(None, None, -1)})
    return array


def data_of(array: xr.DataArray, order: tuple[str | None, ...]) -> Any:
    """The data with these dimensions; those that the array lacks have length 1."""
    data = array.transpose(*(dim for dim in order if dim in array.dims)).data
    return data[(*(slice(None) if dim in array.dims else None for dim in order), ...)]
