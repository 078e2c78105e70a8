"""What the layers share about a variable: its grid, and the tiles it is streamed in."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]

MEMBER_DIMS = ("member", "realization", "ens", "ensemble", "number")
_VERTICAL = ("z", "zt", "zw", "lev", "nav_lev", "layer", "k", "nz", "plev", "pfull", "altitude")
_VERTICAL_STARTS = ("depth", "level", "zaxis", "z_", "s_", "bottom_top", "nvertlevels", "height")


def axis_kind(name: str, attrs: Mapping[str, Any]) -> str | None:
    """Whether a coordinate is "lat", "lon" or "depth" (any vertical), by CF or by its name."""
    units = str(attrs.get("units", "")).lower().replace("degrees", "degree")
    standard = str(attrs.get("standard_name", ""))
    word = name.lower().removeprefix("nav_")
    for kind, full, side in (("lat", "latitude", "north"), ("lon", "longitude", "east")):
        if standard == full or units in (f"degree_{side}", f"degree_{side[0]}"):
            return kind
        stem = word.split("_")[0]
        spellings = (kind, full, f"t{kind}", f"{kind}cell", f"{kind}h", f"geo{kind}")
        if stem in (*spellings, "xlat" if kind == "lat" else "xlong") and not standard:
            return kind
    vertical = name.lower() in _VERTICAL or word.startswith(_VERTICAL_STARTS) or "level" in word
    return "depth" if vertical or "positive" in attrs or attrs.get("axis") == "Z" else None


def near_level(depths: Array, level: Array, margin: float = 1.0) -> Array:
    """Whether depths are those of a lone level, which has no spacing to judge by."""
    return np.asarray(
        np.abs(np.abs(depths) - np.abs(level)) < np.maximum(margin, 0.05 * np.abs(level))
    )


@dataclass(frozen=True)
class Coordinate:
    dims: tuple[str, ...]
    values: Array
    kind: str | None = None
    units: str = ""
    positive: str = ""  # "up" or "down", for a vertical one that says


@dataclass(frozen=True)
class Tile:
    box: Box
    shape: tuple[int, ...]
    flat: slice  # its place in an array that holds the tiles one after another

    @property
    def size(self) -> int:
        return self.flat.stop - self.flat.start

    def take(self, array: Array) -> Array:
        """This tile's points of an array that broadcasts to the field; one value if constant."""
        if array.ndim == 0:
            return array
        part = array[
            tuple(s if n > 1 else slice(None) for s, n in zip(self.box, array.shape, strict=True))
        ]
        return part.reshape(()) if part.size == 1 else np.broadcast_to(part, self.shape).ravel()


def boxes(shape: Sequence[int], step: Sequence[int]) -> Iterator[Box]:
    edges = (
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, step, strict=True)
    )
    return product(*edges)


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def cut(shape: Sequence[int], step: Sequence[int]) -> list[Tile]:
    tiles, offset = [], 0
    for box in boxes(shape, step):
        size = math.prod(box_shape(box))
        tiles.append(Tile(box, box_shape(box), slice(offset, offset + size)))
        offset += size
    return tiles


@dataclass(eq=False)
class Field:
    """One variable, without its time and member dimensions."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]  # of the output
    members: int = 1
    units: str = ""
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    wet: Array | None = None  # broadcasts to the shape
    resolution: float = 0.0  # the coarsest step of packing among its inputs
    valid_range: tuple[float, float] | None = None
    tiles: list[Tile] = field(default_factory=list)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def of_kind(self, kind: str) -> Coordinate | None:
        return next((c for c in self.coordinates.values() if c.kind == kind and c.dims), None)

    @property
    def lone_level(self) -> Coordinate | None:
        """The depth of a field that has just one."""
        depth = self.of_kind("depth") or next(
            (c for c in self.coordinates.values() if c.kind == "depth"), None
        )
        return depth if depth and depth.values.size == 1 else None

    @property
    def vertical(self) -> str | None:
        """The name of the vertical dimension."""
        depth = self.of_kind("depth")
        if depth and len(depth.dims) == 1:
            return depth.dims[0]
        return next((dim for dim in self.dims if axis_kind(dim, {}) == "depth"), None)

    @property
    def bottom_first(self) -> bool:
        """Whether the levels are stored from the sea floor upwards."""
        depth, dim = self.of_kind("depth"), self.vertical or ""
        if not depth or len(depth.dims) != 1:
            return dim.startswith("s_")  # ROMS
        first, last = depth.values[[0, -1]]
        heights = max(first, last) <= 0 or (depth.positive == "up" and "depth" not in dim)
        return bool(first < last if heights else first > last)

    @property
    def horizontal(self) -> tuple[str, ...]:
        """The dimensions that tell columns apart."""
        lat, lon = self.of_kind("lat"), self.of_kind("lon")
        if lat and lon:
            return tuple(dim for dim in self.dims if dim in (*lat.dims, *lon.dims))
        return tuple(dim for dim in self.dims if dim != self.vertical)[-2:]

    def spread(self, coordinate: Coordinate, dims: Sequence[str] | None = None) -> Array:
        """A coordinate's values, shaped to broadcast to `dims` (by default the field's)."""
        dims = self.dims if dims is None else dims
        order = [coordinate.dims.index(dim) for dim in dims if dim in coordinate.dims]
        shape = [self.shape[self.dims.index(d)] if d in coordinate.dims else 1 for d in dims]
        return coordinate.values.transpose(order).reshape(shape)
