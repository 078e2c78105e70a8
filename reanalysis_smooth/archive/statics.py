"""Inputs that have no time: a grid's coordinates and mask, and maps of decay."""

from collections.abc import Sequence
from dataclasses import dataclass, field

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


@dataclass
class Statics:
    """The files of one timeless source. `key` is where the config names them."""

    key: str
    source: Source
    names: Sequence[str] = ()  # for {variable} in the paths
    files: list[InputFile] = field(default_factory=list)
    contents: dict[str, InputFile] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for match in Scanner(self.key, self.source, [{n: n for n in self.names}]).find():
            file = InputFile(match)
            with library.reading(file.path) as dataset:
                file.names = tuple(dataset.variables)
            self.files.append(file)
            self.contents = dict.fromkeys(file.names, file) | self.contents

    def holding(self, name: str) -> Holding:
        if name not in self.contents:
            raise DataError(
                f"{self.files[0].path}: '{name}' is not there; the file holds "
                f"{listing(self.contents, 12)}",
                f"{suggestion(name, self.contents)}Correct {self.key}",
            )
        zero = np.zeros(1, np.int64)
        return Holding(
            self.contents[name].narrowed(name), name, name, -1, Dating(None), None, zero, zero
        )

    def read(self, name: str, reference: Reference, dtype: type = np.float64) -> Array:
        """A variable's values, shaped to broadcast to the field."""
        holding = self.holding(name)
        view = reference.bind_partial(holding, self.source, self.key)
        out: Array = np.empty((1, view.members, *view.shape), dtype)
        view.read(reference.storage, holding, range(1), tuple(slice(0, n) for n in view.shape), out)
        return out[0, 0, ...]


class GridFiles:
    """What `grid.files` adds to the fields."""

    def __init__(self, settings: Grid) -> None:
        self.settings = settings
        self.statics = Statics("grid", Source(settings.files, dims=settings.dims))
        self.lent: dict[str, dict[str, tuple[Variable, tuple[str, ...], Array]]] = {}

    def complete(self, reference: Reference) -> None:
        self._lend_coordinates(reference)
        grid, mask = reference.field, self.settings.mask
        name = mask.get(grid.name) if isinstance(mask, dict) else mask
        if name:
            grid.wet = np.abs(self._surface_if_needed(name, reference)) > 0
        elif self.settings.levels:
            levels = self.statics.read(self.settings.levels, reference)
            flat = [
                dim for dim, n, m in zip(grid.dims, grid.shape, levels.shape, strict=True) if m < n
            ]
            vertical = grid.vertical or next(iter(flat), None)
            depth: Array = np.zeros(())
            if vertical:
                depth = grid.spread(
                    Coordinate((vertical,), np.arange(grid.shape[grid.dims.index(vertical)]))
                )
            grid.wet = depth < levels

    def _surface_if_needed(self, name: str, reference: Reference) -> Array:
        """A 3-D mask serves a 2-D variable with its top level."""
        source, grid = self.statics.source, reference.field
        variable = self.statics.holding(name).variable
        vertical = [dim for dim in variable.dims if axis_kind(dim, {}) == "depth"]
        extra = sum(n > 1 for n in variable.shape) > sum(n > 1 for n in grid.shape)
        if extra and vertical and not grid.vertical:
            self.statics.source = Source(source.files, dims=source.dims, select={vertical[0]: 0})
        try:
            return self.statics.read(name, reference, np.float32)
        finally:
            self.statics.source = source

    def _lend_coordinates(self, reference: Reference) -> None:
        """Add the coordinates that the data files lack, where the dimensions have the same names."""
        grid = reference.field
        sizes = dict(zip(grid.dims, grid.shape, strict=True))
        lent = self.lent.setdefault(grid.name, {})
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
                dims, physical(variable, stored), kind, variable.text("units")
            )
            lent[label] = (variable, dims, stored)
