"""Define the variables that rsmooth computes: their attributes, fill values and chunks."""

import math
from dataclasses import replace
from typing import Any

from reanalysis_smooth.archive import library
from reanalysis_smooth.archive.blueprint import Definition, OutputFile, Style
from reanalysis_smooth.archive.coding import numbers
from reanalysis_smooth.archive.header import Variable
from reanalysis_smooth.fields import Field

_UNTRUE = (
    *("missing_value", "scale_factor", "add_offset", "ancillary_variables", "actual_range"),
    *("valid_range", "valid_min", "valid_max", "least_significant_digit", "quantization"),
)
_SHARED = ("units", "coordinates", "grid_mapping", "cell_measures")
_SMALL_CHUNK = 2**14  # bytes; below this a chunk takes in many times and members
_DESCRIPTIONS = {
    "sd": "standard deviation of smoothed {}",
    "increment": "smoothed minus analysis {}",
    "covariance": "error covariance of smoothed {}",
}


def smoothed(
    output: OutputFile,
    style: Style,
    grid: Field,
    source: Variable,
    dims: tuple[str, ...],
    axes: tuple[int | None, ...],
) -> Definition:
    attrs = {"_FillValue": _fill(grid, source, style)}
    attrs |= {k: v for k, v in source.attrs.items() if k[0] != "_" and k not in _UNTRUE}
    if not grid.units:
        attrs.pop("units", None)
    if not {"long_name", "standard_name"} & attrs.keys():
        attrs["long_name"] = grid.name
    if "sd" in style.extras:
        attrs["ancillary_variables"] = f"{grid.name}_sd"
    if "missing_value" in source.attrs:
        attrs["missing_value"] = attrs["_FillValue"]
    if not dims:
        return Definition(dims, grid.dtype, attrs, axes=axes)
    sizes = [1, 1, *style.chunks[grid.name]]
    if (size := math.prod(sizes) * grid.dtype.itemsize) < _SMALL_CHUNK:
        sizes[1] = len(output.members or [0])
        sizes[0] = min(len(output.times), max(1, 16 * _SMALL_CHUNK // (size * sizes[1])))
    chunks = tuple(sizes[axes.index(axis)] for axis in range(len(dims)))
    level, shuffle = style.deflation(source)
    return Definition(
        dims, grid.dtype, attrs, chunks=chunks, level=level, shuffle=shuffle, axes=axes
    )


def derived(main: Definition, grid: Field, extra: str) -> Definition:
    """The "sd", "increment" or "covariance" of a smoothed variable."""
    fill = main.attrs["_FillValue"]
    attrs = {
        # A small fill value such as -1 could be a real increment.
        "_FillValue": library.default_fill(grid.dtype) if abs(fill) < 1e10 else fill,
        "long_name": _DESCRIPTIONS[extra].format(main.attrs.get("long_name", grid.name)),
        **{name: main.attrs[name] for name in _SHARED if name in main.attrs},
    }
    if extra == "sd" and " " not in main.attrs.get("standard_name", " "):
        attrs["standard_name"] = f"{main.attrs['standard_name']} standard_error"
    if extra != "covariance":
        return replace(main, attrs=attrs)
    if "units" in attrs:
        attrs["units"] = f"({attrs['units']})^2"
    dims = (*main.dims, *(f"{dim}2" for dim in grid.dims))
    axes = (*main.axes, *range(len(main.dims), len(dims)))
    return replace(main, dims=dims, attrs=attrs, chunks=None, axes=axes)


def _fill(grid: Field, source: Variable, style: Style) -> Any:
    """The analysis's own marker, unless it was packed or a smoothed value could equal it."""
    markers = [*numbers(source, "_FillValue"), *numbers(source, "missing_value")]
    reachable = (0, *style.bounds.get(grid.name, ()))
    if not markers or source.dtype.kind != "f" or markers[0] in reachable:
        return library.default_fill(grid.dtype)
    return grid.dtype.type(markers[0])
