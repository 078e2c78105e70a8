"""Draw up an output's blueprint from the analysis files that it follows."""

from typing import Any

import numpy as np

from reanalysis_smooth.archive import products
from reanalysis_smooth.archive.blueprint import (
    Blueprint,
    Definition,
    OutputFile,
    Style,
    copied_attrs,
    native,
)
from reanalysis_smooth.archive.header import REFERENCES, Variable, referenced
from reanalysis_smooth.archive.scan import Holding
from reanalysis_smooth.archive.storage import Storage
from reanalysis_smooth.archive.time_axis import TimeAxis
from reanalysis_smooth.errors import ConfigError
from reanalysis_smooth.fields import Array, Field, axis_kind

_UNTRUE_GLOBALLY = (
    "tracking_id",
    "uuid",
    "history",
    "DART_file_information",
    "DART_note",
    "checksum",
)


def draw(output: OutputFile, style: Style, storage: Storage) -> Blueprint:
    return _Drawing(output, style, storage).finish()


class _Drawing:
    def __init__(self, output: OutputFile, style: Style, storage: Storage) -> None:
        self.output, self.style, self.storage = output, style, storage
        self.blueprint = Blueprint()
        self.origins: dict[str, tuple[Holding, Variable]] = {}
        files = len(style.catalog.series[output.variables[0]].labels)
        self.column = output.members[0] if output.members and files else 0
        self.time = TimeAxis(output, style.catalog, output.variables[0], self.column, storage)
        self.time_name = self.time.lay_out(self.blueprint)

    def finish(self) -> Blueprint:
        blueprint = self.blueprint
        for name in self.output.variables:
            self._add_field(self.style.fields[name])
        inherited = self.time.first.file.header.attrs
        external = str(inherited.get("external_variables", "")).split()
        for definition in blueprint.variables.values():
            _prune_references(definition.attrs, {*blueprint.variables, *external})
        blueprint.attrs = {
            name: value
            for name, value in inherited.items()
            if name not in _UNTRUE_GLOBALLY and not name.startswith(("_", "rsmooth_"))
        }
        if "CF-" not in str(inherited.get("Conventions", "")):
            blueprint.attrs["Conventions"] = "CF-1.10"
        blueprint.attrs["history"] = f"{self.style.history}\n{inherited.get('history', '')}".strip()
        blueprint.attrs |= self.style.attrs | self.output.attrs
        return blueprint

    def _dim(self, name: str, length: int) -> str:
        if self.blueprint.dims.setdefault(name, length) != length:
            raise self._clash(name)
        return name

    def _clash(self, name: str) -> ConfigError:
        return ConfigError(
            f"{self.output.path}: its variables have different dimensions or coordinates named "
            f"'{name}'",
            "put {variable} in the output path, or write to a folder",
        )

    def _add_field(self, grid: Field) -> None:
        series = self.style.catalog.series[grid.name]
        holding = series.at(int(self.output.rows[0]), self.column)
        if _arrangement(holding) != _arrangement(series.first):
            holding = series.first  # values come in the first file's order and direction
        variable, view = holding.variable, holding.view
        assert view
        time_axis, member_axis, *field_axes = view.axes
        members = self.output.members
        # Entries are (place in the source, canonical axis, name).
        order = [
            (float(axis or 0), 2 + i, self._dim(grid.dims[i], grid.shape[i]))
            for i, axis in enumerate(field_axes)
        ]
        if self.time.dim:
            order.append((-1 if time_axis is None else time_axis, 0, self.time.dim))
        picks = dict(zip(variable.dims, view.picks, strict=True))
        picks.pop(holding.dating.dim or "", None)
        member_dim = None if member_axis is None else variable.dims[member_axis]
        if members and (member_dim or len(members) > 1):
            place = (-0.5 if time_axis != 0 else 0.5) if member_axis is None else member_axis
            order.append((place, 1, self._dim(member_dim or "member", len(members))))
            if series.labels and len(members) > 1:
                labels = np.array(series.labels, np.int32)[list(members)]
                attrs = {"standard_name": "realization", "long_name": "ensemble member"}
                self.blueprint.variables[order[-1][2]] = Definition(
                    (order[-1][2],), labels.dtype, attrs, labels
                )
            elif member_dim and not series.labels:
                picks[member_dim] = picks[member_dim][members[0] : members[-1] + 1]
        order.sort()
        dims = tuple(name for _, _, name in order)
        renamed = {
            variable.dims[axis or 0]: dim for axis, dim in zip(field_axes, grid.dims, strict=True)
        }
        reduced = member_dim if not members or (series.labels and len(members) > 1) else None
        linked = self._add_companions(
            holding, picks, renamed | {d: d for d in dims if d not in grid.dims}, reduced
        )
        for name, (lent, lent_dims, values) in self.style.lent.get(grid.name, {}).items():
            self.blueprint.variables.setdefault(
                name,
                Definition(lent_dims, native(lent.dtype), copied_attrs(lent), load=values.view),
            )
            linked.append(name)
        canonical = [axis for _, axis, _ in order]
        axes = tuple(
            canonical.index(a) if a in canonical else None for a in range(2 + len(grid.dims))
        )
        main = products.smoothed(self.output, self.style, grid, variable, dims, axes)
        main.attrs["coordinates"] = " ".join(name for name in linked if name not in dims)
        self.blueprint.variables[grid.name] = main
        for extra in self.style.extras:
            definition = products.derived(main, grid, extra)
            for dim, length in zip(definition.dims[len(dims) :], grid.shape, strict=False):
                self._dim(dim, length)
            self.blueprint.variables[f"{grid.name}_{extra}"] = definition

    def _add_companions(
        self, holding: Holding, picks: dict[str, range], kept: dict[str, str], reduced: str | None
    ) -> list[str]:
        """Copy the variable's coordinates and the like. Returns those that locate its values."""
        header, variables = holding.file.header, self.blueprint.variables
        listed = referenced(holding.variable.attrs, "coordinates")
        linked = [self.time_name]
        for name in header.companions[holding.name]:
            variable, label = header.variables[name], kept.get(name, name)
            if reduced in variable.dims or name in self.style.fields:
                continue
            if label in self.origins and not self._same(self.origins[label], (holding, variable)):
                if variable.dims == (name,):
                    raise self._clash(name)
                label = f"{name}_{holding.key}"
            if label not in variables:
                if self.time.follows(holding, variable):
                    definition = self.time.gather(self.blueprint, variable, picks)
                    if definition is None:
                        continue
                else:
                    definition = self._static(holding, variable, picks, kept)
                    self.origins[label] = holding, variable
                variables[label] = definition
            scalar = variable.dims == (name,) and not variables[label].dims
            placed = name in listed or (not listed and axis_kind(name, {}) in ("lat", "lon"))
            if (placed or scalar) and label not in linked:
                linked.append(label)
        return linked

    def _same(self, one: tuple[Holding, Variable], other: tuple[Holding, Variable]) -> bool:
        if one[0].file is other[0].file or (one[1] is other[1] and one[1].values is not None):
            return True
        first, second = (
            self.storage.whole(holding.file, variable) for holding, variable in (one, other)
        )
        return np.array_equal(first, second, equal_nan=one[1].numeric and other[1].numeric)

    def _static(
        self, holding: Holding, variable: Variable, picks: dict[str, range], kept: dict[str, str]
    ) -> Definition:
        chosen = [
            picks.get(dim, range(n)) for dim, n in zip(variable.dims, variable.shape, strict=True)
        ]
        stays = [dim in kept or dim not in picks for dim in variable.dims]
        dims = [
            self._dim(kept.get(dim, dim), len(pick))
            for dim, pick, stay in zip(variable.dims, chosen, stays, strict=True)
            if stay
        ]

        def values() -> Array:
            found = self.storage.whole(holding.file, variable)
            index = (
                slice(p.start, p.stop, p.step) if stay else p[0]
                for p, stay in zip(chosen, stays, strict=True)
            )
            return found[(*index, ...)]

        definition = Definition(tuple(dims), native(variable.dtype), copied_attrs(variable))
        if dims and variable.values is not None:
            definition.values = values()
            return definition
        if dims:
            definition.level, definition.shuffle = self.style.deflation(variable)
        bounded = any(
            variable.name == v.text("bounds") for v in holding.file.header.variables.values()
        )
        if dims and (bounded or axis_kind(variable.name, variable.attrs) in ("lat", "lon")):
            definition.load = values  # every file was checked to have this grid
            return definition
        return definition.holding(values())


def _arrangement(holding: Holding) -> Any:
    view, dims = holding.view, holding.variable.dims
    assert view
    used = [axis for axis in view.axes[2:] if axis is not None]
    return [dims[axis] for axis in sorted(used)], [(dims[axis], view.picks[axis]) for axis in used]


def _prune_references(attrs: dict[str, Any], present: set[str]) -> None:
    for attribute in REFERENCES:
        names = referenced(attrs, attribute)
        if attribute == "coordinates" and (kept := [name for name in names if name in present]):
            attrs[attribute] = " ".join(kept)
        elif not names or not set(names) <= present:
            attrs.pop(attribute, None)
