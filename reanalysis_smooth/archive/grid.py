"""What `grid.files` adds to the fields: coordinates, and which cells are wet."""

from dataclasses import replace

import numpy as np

from reanalysis_smooth.archive.coding import physical
from reanalysis_smooth.archive.header import Variable
from reanalysis_smooth.archive.matching import Reference
from reanalysis_smooth.archive.statics import Statics
from reanalysis_smooth.config.settings import Grid
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.fields import Array, Coordinate, Field, axis_kind, near_level

Lent = dict[str, tuple[Variable, tuple[str, ...], Array]]  # with their dimensions and values

_NEMO_POINTS = {"umask": "u", "vmask": "v", "fmask": "f"}
_DEGREES = {"lon": "degrees_east", "lat": "degrees_north"}


class GridFiles:
    def __init__(self, settings: Grid) -> None:
        self.settings = settings
        self.statics = Statics("grid", Source(settings.files, dims=settings.dims))
        self.lent: dict[str, Lent] = {}

    def complete(self, reference: Reference) -> None:
        grid, masks = reference.field, self.settings.mask
        mask = masks.get(grid.name) if isinstance(masks, dict) else masks
        point, lent = _NEMO_POINTS.get(mask or "", "t"), self.lent.setdefault(grid.name, {})
        if reference.whole is not reference:
            for label, (variable, dims, stored) in self._lend(reference.whole, point).items():
                kept = tuple(dim for dim in dims if dim in grid.dims)
                lent[label] = variable, kept, reference.selected(stored, dims)
                whole = reference.whole.field.coordinates[label]
                values = reference.selected(whole.values, dims)
                grid.coordinates[label] = replace(whole, dims=kept, values=values)
        lent |= self._lend(reference, point)
        if mask:
            grid.wet = self._mask(mask, reference)
        elif self.settings.levels:
            levels = self.statics.read(self.settings.levels, reference)
            grid.wet = np.asarray(self._levels_above(reference, levels.shape) < levels)

    def _model_levels(self, reference: Reference) -> tuple[str, Array, Array] | None:
        """For a field that has only some of the model's levels: the model's vertical dimension,
        the field's positions along it, and the number of levels above each."""
        grid = reference.field
        if not (depth := grid.lone_level or grid.of_kind("depth")) or len(depth.dims) > 1:
            return None
        for name in filter(lambda name: axis_kind(name, {}) == "depth", self.statics.contents):
            holding = self.statics.holding(name)
            variable = holding.variable
            if (
                variable.numeric
                and len(variable.dims) == 1
                and variable.shape[0] > depth.values.size
            ):
                axis = np.abs(physical(variable, reference.storage.whole(holding.file, variable)))
                found = np.abs(axis - np.abs(depth.values)[..., None]).argmin(axis=-1)
                if not depth.dims or near_level(axis[found], depth.values).all():
                    return variable.dims[0], found, np.asarray(axis.argsort().argsort()[found])
        return None

    def _mask(self, name: str, reference: Reference) -> Array:
        def read(**select: int | slice) -> Array:
            return np.abs(self.statics.read(name, reference, np.float32, select)) > 0

        variable, whole = self.statics.holding(name).variable, reference.whole.field
        if (model := self._model_levels(reference.whole)) and model[0] in variable.dims:
            dim, found, _ = model
            return read(**{dim: slice(found.min(), found.max() + 1) if found.ndim else int(found)})
        vertical = [dim for dim in variable.dims if axis_kind(dim, {}) == "depth"]
        extra = sum(n > 1 for n in variable.shape) > sum(n > 1 for n in whole.shape)
        if extra and vertical and not whole.vertical:
            # The top may be at either end, and is wet wherever the bottom is.
            return read(**{vertical[0]: 0}) | read(**{vertical[0]: -1})
        return read()

    def _levels_above(self, reference: Reference, columns: tuple[int, ...]) -> Array:
        """How many levels lie above each cell, shaped to broadcast to the field."""
        grid, whole = reference.field, reference.whole.field
        flat = (dim for dim, n, m in zip(grid.dims, grid.shape, columns, strict=True) if m < n)
        vertical = whole.vertical or next(flat, None)
        if model := self._model_levels(reference.whole):
            above = model[2]
        elif vertical:
            above = np.arange(whole.shape[whole.dims.index(vertical)])
            above = above[::-1] if whole.bottom_first else above
        else:
            above = np.zeros(())
        dims = (vertical,) if vertical and above.ndim else ()
        return reference.selected(whole.spread(Coordinate(dims, above)))

    def _lend(self, reference: Reference, point: str) -> Lent:
        """Add the coordinates that the data files lack, where the dimensions have the same names."""
        grid, lent = reference.field, {}
        nemo = {f"glam{point}": "lon", f"gphi{point}": "lat"}
        for name in sorted(self.statics.contents, key=lambda name: name not in nemo):
            if not (
                name in nemo
                or axis_kind(name, {})
                or self.settings.dims.get(name, name) in grid.dims
            ):
                continue
            holding = self.statics.holding(name)
            variable = holding.variable
            kind, sizes = (
                nemo.get(name) or axis_kind(name, variable.attrs),
                self._on(variable, grid),
            )
            dims = tuple(sizes)
            label = dims[0] if variable.dims == (name,) and dims else name
            bathymetry = kind == "depth" and len(dims) > 1
            if (
                not sizes
                or bathymetry
                or label in grid.coordinates
                or (kind and grid.of_kind(kind))
            ):
                continue
            if name in nemo:
                variable = replace(variable, attrs={"units": _DEGREES[nemo[name]]} | variable.attrs)
            stored = reference.storage.whole(holding.file, variable).reshape(*sizes.values())
            units, positive = variable.text("units"), variable.text("positive").lower()
            grid.coordinates[label] = Coordinate(
                dims, physical(variable, stored), kind, units, positive
            )
            lent[label] = (variable, dims, stored)
        return lent

    def _on(self, variable: Variable, grid: Field) -> dict[str, int]:
        """The sizes of the grid's dimensions that a variable has; none if it does not fit."""
        sizes = dict(zip(grid.dims, grid.shape, strict=True))
        dims = (self.settings.dims.get(dim, dim) for dim in variable.dims)
        own = {d: n for d, n in zip(dims, variable.shape, strict=True) if n > 1 or d in sizes}
        return own if variable.numeric and own.items() <= sizes.items() else {}
