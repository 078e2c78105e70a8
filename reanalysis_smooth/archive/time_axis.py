"""The time coordinate of an output, and the other variables that follow time."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from reanalysis_smooth.archive.blueprint import (
    Blueprint,
    Definition,
    OutputFile,
    Piece,
    copied_attrs,
    native,
)
from reanalysis_smooth.archive.catalog import Catalog
from reanalysis_smooth.archive.header import Variable
from reanalysis_smooth.archive.scan import Holding
from reanalysis_smooth.archive.storage import Storage
from reanalysis_smooth.fields import Array
from reanalysis_smooth.times.units import TimeUnits, parse_units


def time_units(holding: Holding, name: str) -> TimeUnits | None:
    """The units of a variable that holds times, or of the variable that it bounds."""
    variables = holding.file.header.variables
    parent = next(
        (v for v in variables.values() if name in (v.text("bounds"), v.text("climatology"))), None
    )
    owner = parent or variables[name]
    if owner.name == holding.dating.name:
        return holding.dating.units
    try:
        units = parse_units(owner.text("units"), owner.text("calendar") or None)
    except ValueError:
        return None
    return units if units.calendar.dated and variables[name].numeric else None


class TimeAxis:
    """Lays out time for one output, following the files of one of its variables."""

    def __init__(
        self, output: OutputFile, catalog: Catalog, key: str, column: int, storage: Storage
    ) -> None:
        self.output, self.catalog, self.storage = output, catalog, storage
        self.runs = catalog.series[key].runs(output.rows, column)
        self.first = self.runs[0][1]
        self.stored = np.array_equal(output.times, catalog.times[output.rows])
        self.source_dim = self.first.dating.dim
        scalar = output.mirrored and not self.source_dim and len(output.times) == 1 and self.stored
        self.dim = None if scalar else self.source_dim or "time"

    def follows(self, holding: Holding, variable: Variable) -> bool:
        """Whether a companion has a value for each time."""
        if holding.dating.dim in variable.dims or variable.name == holding.dating.name:
            return True
        return time_units(holding, variable.name) is not None

    def lay_out(self, blueprint: Blueprint) -> str:
        """Add the time dimension and the variable with the true times, and return its name."""
        first, dating = self.first, self.first.dating
        variables = first.file.header.variables
        if self.dim:
            blueprint.dims[self.dim] = len(self.output.times)
            if not self.source_dim or self.source_dim in first.file.header.unlimited:
                blueprint.unlimited = self.dim
        assert first.units
        usable = dating.name and dating.units and dating.units.calendar.agrees(first.units.calendar)
        if usable and dating.overruled and not variables[dating.name or ""].text("units"):
            usable = False
        if usable:
            assert dating.name and dating.units
            name, carrier = (
                dating.name,
                self._own_time(blueprint, variables[dating.name], dating.units),
            )
        else:
            taken = set(variables) - ({self.dim} if not self._one_record_file() else set())
            name = next(
                n for n in (self.dim, "time", "valid_time", "smoothed_time") if n and n not in taken
            )
            carrier = self._new_time(first.units)
        blueprint.variables[name] = carrier
        axis = variables.get(self.dim or "")
        keeps_axis = (
            axis and self.stored and (self._one_record_file() or time_units(first, axis.name))
        )
        if self.dim and name != self.dim and not keeps_axis:
            attrs = {k: v for k, v in carrier.attrs.items() if k not in ("bounds", "climatology")}
            blueprint.variables[self.dim] = Definition(
                (self.dim,), carrier.dtype, attrs, pieces=carrier.pieces
            )
        return name

    def _one_record_file(self) -> bool:
        """Whether the output repeats one input file's records, so that its labels stay unique."""
        return self.stored and all(holding is self.first for _, holding, _ in self.runs)

    def _new_time(self, units: TimeUnits) -> Definition:
        attrs = {"long_name": "time", "units": units.text}
        if units.calendar.dated:
            attrs |= {"standard_name": "time", "calendar": units.calendar.name, "axis": "T"}
        return self._true_times(Definition((), np.dtype("f8"), attrs), units)

    def _true_times(self, definition: Definition, units: TimeUnits) -> Definition:
        values = units.encode(self.output.times)
        definition.dims, definition.dtype = (self.dim,) if self.dim else (), values.dtype
        for stale in (
            "_FillValue",
            "missing_value",
            "scale_factor",
            "add_offset",
            "valid_range",
            "valid_min",
            "valid_max",
            "actual_range",
        ):
            definition.attrs.pop(stale, None)
        return definition.holding(values if self.dim else values.reshape(()))

    def _own_time(self, blueprint: Blueprint, variable: Variable, units: TimeUnits) -> Definition:
        definition = self.gather(blueprint, variable) if self.stored else None
        untouched = not self.first.dating.overruled and all(
            h.dating.name == variable.name for _, h, _ in self.runs
        )
        if definition is None or not untouched:
            definition = self._true_times(Definition((), None, copied_attrs(variable)), units)
        settings = self.catalog.source.time
        if not self.first.dating.overruled:
            stated = {"units": settings.units, "calendar": settings.calendar}
            definition.attrs |= {name: text for name, text in stated.items() if text}
        return definition

    def gather(
        self, blueprint: Blueprint, variable: Variable, picks: dict[str, range] | None = None
    ) -> Definition | None:
        """A companion's values at each time, or None if they cannot all be had or are untrue."""
        name, picks = variable.name, picks or {}
        owner = self.first.file.header.variables.get(self.first.dating.name or "")
        # MARBL keeps time on a dimension of its own.
        lone = {self.source_dim, *(owner.dims[:1] if owner and owner.numeric else ())}
        axis = next((i for i, dim in enumerate(variable.dims) if dim in lone), None)
        rest = [
            (d, n)
            for i, (d, n) in enumerate(zip(variable.dims, variable.shape, strict=True))
            if i != axis
        ]
        if not self.stored:
            return None
        for _, holding, _ in self.runs:
            other = holding.file.header.variables.get(name)
            if (
                not other
                or other.dims != variable.dims
                or [n for i, n in enumerate(other.shape) if i != axis] != [n for _, n in rest]
            ):
                return None
        units = time_units(self.first, name)
        shift = (
            self.catalog.source.shift
            if variable.text("standard_name") != "forecast_reference_time"
            else None
        )
        convert = units and (
            (shift and shift.amount) or any(time_units(h, name) != units for _, h, _ in self.runs)
        )
        attrs = copied_attrs(variable)
        attrs.pop("actual_range", None)
        dtype = np.dtype("f8") if convert else native(variable.dtype)
        if convert:
            attrs = {k: v for k, v in attrs.items() if k not in ("_FillValue", "missing_value")}
        place = axis or 0
        dims = [dim for dim, _ in rest]
        dims[place:place] = [self.dim] if self.dim else []

        def values(holding: Holding, records: range) -> Array:
            other = holding.file.header.variables[name]
            box = tuple(
                slice(records[0], records[-1] + 1) if i == axis else slice(0, n)
                for i, n in enumerate(other.shape)
            )
            found = np.asarray(self.storage.whole(holding.file, other, box))
            found = found if axis is not None else np.repeat(found[None], len(records), 0)
            for i, (dim, length) in enumerate(rest):
                if picks.get(dim, range(length)) != range(length):
                    found = found.take(picks[dim], i + (i >= place))
            if convert and units:
                times = (time_units(holding, name) or units).decode(found.ravel())[0]
                times = units.calendar.shifted(times, shift) if shift else times
                found = units.encode(times).reshape(found.shape)
            return found if self.dim else np.asarray(found.take(0, place))

        for dim, length in rest:
            blueprint.dims.setdefault(dim, len(picks.get(dim, range(length))))
        definition = Definition(tuple(dims), dtype, attrs)
        if variable.values is None and self.dim:
            definition.pieces = partial(self._pieces, values, place)
            return definition
        parts = [values(holding, records) for _, holding, records in self.runs]
        whole = np.concatenate(parts, place) if self.dim else np.asarray(parts[0])
        if self.first.dating.overruled and units and owner and name == owner.text("bounds"):
            true, edges = units.encode(self.output.times), whole.reshape(len(self.output.times), -1)
            if not ((edges.min(1) <= true) & (true <= edges.max(1))).all():
                return None
        return definition.holding(whole)

    def _pieces(self, values: Callable[[Holding, range], Array], place: int) -> Iterator[Piece]:
        for rows, holding, records in self.runs:
            found = values(holding, records)
            yield (
                tuple(rows if i == place else slice(0, n) for i, n in enumerate(found.shape)),
                found,
            )
