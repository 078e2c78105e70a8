"""Inputs that have no time: a grid's coordinates and mask, and maps of decay."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from reanalysis_smooth.archive import library
from reanalysis_smooth.archive.coding import physical
from reanalysis_smooth.archive.header import InputFile, Variable
from reanalysis_smooth.archive.matching import Reference
from reanalysis_smooth.archive.scan import Holding, Scanner
from reanalysis_smooth.archive.stamps import Dating
from reanalysis_smooth.config.settings import Grid
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import DataError, listing, suggestion
from reanalysis_smooth.fields import Array, Coordinate, axis_kind

Lent = dict[
    str, tuple[Variable, tuple[str, ...], Array]
]  # coordinates: their dimensions and values


@dataclass
class Statics:
    """The files of one timeless source. `key` is where the config names them."""

    key: str
    source: Source
    names: Sequence[str] = ()  # for {variable} in the paths
    files: list[InputFile] = field(default_factory=list)
    contents: dict[str, list[InputFile]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for match in Scanner(self.key, self.source, [{n: n for n in self.names}]).find():
            file = InputFile(match)
            with library.reading(file.path) as dataset:
                file.names = tuple(dataset.variables)
            self.files.append(file)
            for name in file.names:
                self.contents.setdefault(name, []).append(file)

    def holding(self, name: str, number: int = 0) -> Holding:
        if name not in self.contents:
            raise DataError(
                f"{self.files[0].path}: '{name}' is not there; the file holds "
                f"{listing(self.contents, 12)}",
                f"{suggestion(name, self.contents)}Correct {self.key}",
            )
        file, zero = self.contents[name][number].narrowed(name), np.zeros(1, np.int64)
        return Holding(file, name, name, -1, Dating(None), None, zero, zero)

    def read(
        self, name: str, reference: Reference, dtype: type = np.float64, surface: bool = False
    ) -> Array:
        """A variable's values, shaped to broadcast to the field. It may be on the whole grid.

        With `surface`, a 3-D mask serves a grid without levels.
        """
        read = self._surface if surface else self._read
        if reference.whole is not reference:
            with suppress(DataError):
                return reference.selected(read(name, reference.whole, dtype, self.source))
        return read(name, reference, dtype, self.source)

    def _surface(self, name: str, reference: Reference, dtype: type, source: Source) -> Array:
        variable, grid = self.holding(name).variable, reference.field
        vertical = [dim for dim in variable.dims if axis_kind(dim, {}) == "depth"]
        extra = sum(n > 1 for n in variable.shape) > sum(n > 1 for n in grid.shape)
        if not (extra and vertical and not grid.vertical):
            return self._read(name, reference, dtype, source)
        # The top may be at either end, and is wet wherever the bottom is.
        ends = (replace(source, select={vertical[0]: level}) for level in (0, -1))
        return np.asarray(
            np.fmax(*(np.abs(self._read(name, reference, dtype, end)) for end in ends))
        )

    def _read(self, name: str, reference: Reference, dtype: type, source: Source) -> Array:
        def values(holding: Holding) -> Array:
            view = reference.bind_partial(holding, source, self.key)
            out: Array = np.empty((1, view.members, *view.shape), dtype)
            view.read(
                reference.storage, holding, range(1), tuple(slice(0, n) for n in view.shape), out
            )
            return out[0, 0, ...]

        first = values(self.holding(name))
        for number, file in enumerate(self.contents[name][1:], 1):
            if not np.array_equal(values(self.holding(name, number)), first, equal_nan=True):
                raise DataError(
                    f"{file.path}: '{name}' differs from that in {self.contents[name][0].path}",
                    f"give {self.key} one file with it; it cannot change in time",
                )
        return first


class GridFiles:
    """What `grid.files` adds to the fields."""

    def __init__(self, settings: Grid) -> None:
        self.settings = settings
        self.statics = Statics("grid", Source(settings.files, dims=settings.dims))
        self.lent: dict[str, Lent] = {}

    def complete(self, reference: Reference) -> None:
        grid, mask = reference.field, self.settings.mask
        lent = self.lent[grid.name] = {}
        if reference.whole is not reference:
            for label, (variable, dims, stored) in self._lend(reference.whole).items():
                kept = tuple(dim for dim in dims if dim in grid.dims)
                lent[label] = variable, kept, reference.selected(stored, dims)
                whole = reference.whole.field.coordinates[label]
                grid.coordinates[label] = replace(
                    whole, dims=kept, values=reference.selected(whole.values, dims)
                )
        lent |= self._lend(reference)
        if name := mask.get(grid.name) if isinstance(mask, dict) else mask:
            grid.wet = np.abs(self.statics.read(name, reference, np.float32, surface=True)) > 0
        elif self.settings.levels:
            grid.wet = self._above_the_floor(
                self.statics.read(self.settings.levels, reference), reference
            )

    def _above_the_floor(self, levels: Array, reference: Reference) -> Array:
        grid, whole = reference.field, reference.whole.field
        flat = (dim for dim, n, m in zip(grid.dims, grid.shape, levels.shape, strict=True) if m < n)
        if not (vertical := whole.vertical or next(flat, None)):
            return levels > 0
        numbers = np.arange(whole.shape[whole.dims.index(vertical)])
        from_the_top = Coordinate((vertical,), numbers[::-1] if whole.bottom_first else numbers)
        return np.asarray(reference.selected(whole.spread(from_the_top)) < levels)

    def _lend(self, reference: Reference) -> Lent:
        """Add the coordinates that the data files lack, where the dimensions have the same names."""
        grid = reference.field
        sizes = dict(zip(grid.dims, grid.shape, strict=True))
        lent: Lent = {}
        for name in self.statics.contents:
            if not (
                axis_kind(name, {})
                or self.settings.dims.get(name, name) in sizes
                or name.startswith(("glamt", "gphit"))
            ):
                continue
            holding = self.statics.holding(name)
            variable = holding.variable
            kept = [
                (self.settings.dims.get(d, d), n)
                for d, n in zip(variable.dims, variable.shape, strict=True)
            ]
            kept = [(dim, n) for dim, n in kept if n > 1 or dim in sizes]
            dims = tuple(dim for dim, _ in kept)
            kind = {"glamt": "lon", "gphit": "lat"}.get(name) or axis_kind(name, variable.attrs)
            label = dims[0] if variable.dims == (name,) and dims else name
            fits = variable.numeric and kept and all(sizes.get(dim) == n for dim, n in kept)
            bathymetry = kind == "depth" and len(dims) > 1
            if not fits or bathymetry or label in grid.coordinates or (kind and grid.of_kind(kind)):
                continue
            stored = reference.storage.whole(holding.file, variable).reshape([n for _, n in kept])
            grid.coordinates[label] = Coordinate(
                dims,
                physical(variable, stored),
                kind,
                variable.text("units"),
                variable.text("positive").lower(),
            )
            lent[label] = (variable, dims, stored)
        return lent
