"""What an output file contains, apart from the smoothed values themselves."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reanalysis_smooth.archive.catalog import Catalog
from reanalysis_smooth.archive.header import Variable
from reanalysis_smooth.fields import Array, Box, Field
from reanalysis_smooth.times.calendar import Ticks

Piece = tuple[Box, Array]


@dataclass(eq=False, slots=True)
class OutputFile:
    path: str
    variables: tuple[str, ...]
    members: tuple[int, ...] | None  # None where they are reduced to their mean
    times: Ticks
    positions: Ticks
    rows: Array  # the analysis record that lends each time its layout
    mirrored: bool
    attrs: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Style:
    """What all the outputs of a run share."""

    catalog: Catalog  # the role that lends its layout
    fields: dict[str, Field]
    extras: tuple[str, ...]  # of "sd", "increment" and "covariance"
    chunks: dict[str, tuple[int, ...]]
    compression: int | None
    history: str
    attrs: dict[str, str]
    lent: dict[str, dict[str, tuple[Variable, tuple[str, ...], Array]]]  # from the grid's files
    bounds: dict[str, tuple[float | None, float | None]]

    def deflation(self, source: Variable) -> tuple[int, bool]:
        """The level, and whether to shuffle."""
        if self.compression is None:
            return source.level, source.shuffle and source.level > 0
        return self.compression, self.compression > 0


@dataclass
class Definition:
    """One variable of an output."""

    dims: tuple[str, ...]
    dtype: Any
    attrs: dict[str, Any]
    values: Array | None = None  # small, and the same in many outputs
    load: Callable[[], Array] | None = None  # large, and the same in all
    pieces: Callable[[], Iterator[Piece]] | None = None  # this output's own
    chunks: tuple[int, ...] | None = None
    level: int = 0
    shuffle: bool = False
    # For smoothed values: the stored axis behind time, member and each field dimension.
    axes: tuple[int | None, ...] = ()

    def holding(self, values: Array) -> "Definition":
        """Give it values that differ from output to output."""
        box = tuple(slice(0, length) for length in values.shape)
        self.pieces = lambda: iter([(box, values)])
        return self


@dataclass
class Blueprint:
    dims: dict[str, int] = field(default_factory=dict)
    unlimited: str | None = None
    variables: dict[str, Definition] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.dims[dim] for dim in self.variables[name].dims)

    def size(self, name: str) -> int:
        return math.prod(self.shape(name))


def copied_attrs(variable: Variable) -> dict[str, Any]:
    """A companion's attributes, without those about storage."""
    attrs = {
        k: v for k, v in variable.attrs.items() if k[0] != "_" or k in ("_FillValue", "_Unsigned")
    }
    fill = attrs.get("_FillValue")
    if fill is not None and (
        variable.dims == (variable.name,) or (variable.numeric and np.isnan(fill))
    ):
        del attrs["_FillValue"]
    return attrs


def native(dtype: Any) -> Any:
    return dtype.newbyteorder("=") if isinstance(dtype, np.dtype) else dtype
