"""From xarray objects to a method's problem, and the plain arrays that it will read."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from reanalysis_smooth.api import labels
from reanalysis_smooth.api.arguments import Arguments
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import DataError, listing
from reanalysis_smooth.fields import Array, Field
from reanalysis_smooth.methods import method_for, rates
from reanalysis_smooth.methods.base import Problem, Table
from reanalysis_smooth.plan.order import MEMBER, Order
from reanalysis_smooth.times.pairing import Stamps, pair


class Posed:
    def __init__(self, given: Arguments) -> None:
        self.given, self.config = given, given.config
        self.kind = method_for(self.config)
        self.roles = self.kind.roles(self.config)
        self.axes: dict[str, labels.Axis] = {}
        self.arrays: dict[tuple[str, str], Any] = {}
        self.templates: dict[str, xr.DataArray] = {}
        self.fields: dict[str, Field] = {}
        self.order = Order(self.fields.values())
        self.problem = self._pose()

    def _pose(self) -> Problem:
        config, first = self.config, self.roles.state[0]
        roles = dict.fromkeys((first, *self.given.inputs))
        members = {role: self._add_fields(role) for role in roles if role not in self.roles.tables}
        grids = list(self.fields.values())
        self.kind.admit(config, grids)
        tables = {role: self._add_tables(role) for role in roles if role in self.roles.tables}
        stamps = {
            role: Stamps(axis.times, role, config.inputs[role].shift is not None, axis.error)
            for role, axis in self.axes.items()
        }
        timeline = pair(stamps, self.roles, self.axes[first].units.calendar, config.cycle)
        gammas = rates.gammas(config, grids, timeline.clock, self._read_map)
        names = {role: role for role in roles}
        return Problem(config, timeline, grids, members, names, tables, gammas, self.given.model)

    def _variable(self, role: str, name: str) -> xr.DataArray:
        value = self.given.inputs[role]
        if isinstance(value, xr.DataArray) and (
            len(self.config.variables) == 1 or role in self.roles.tables
        ):
            return value
        if isinstance(value, xr.DataArray) or name not in value:
            raise DataError(
                f"{role} has no variable '{name}'", "give Datasets with the same variables"
            )
        return value[name]

    def _by_time(self, role: str, array: xr.DataArray) -> tuple[xr.DataArray, str | None]:
        """The array sorted by time, and the name of that dimension."""
        dim = labels.time_dim_of(array, self.given.time_dim)
        if dim is None:
            if role in self.roles.constant:
                return array, None
            raise DataError(
                f"{role} has no time dimension among {listing(array.dims)}", "name it with time_dim"
            )
        axis = labels.Axis.of(array[dim], role)
        order = np.argsort(axis.times, kind="stable")
        times = axis.times[order]
        if shift := self.config.inputs[role].shift:
            times = axis.units.calendar.shifted(times, shift)
        first = next(iter(self.axes.values()), axis)
        if not first.units.calendar.agrees(axis.units.calendar):
            raise DataError(
                f"{role} is in another calendar than the analysis", "convert one of them"
            )
        self.axes[role] = replace(axis, times=times, like=axis.like[order])
        return array if (np.diff(order) == 1).all() else array.isel({dim: order}), dim

    def _check_order(self, role: str, array: xr.DataArray, time: str | None) -> None:
        member = labels.member_dim_of(array, self.given.member_dim)
        for name, coordinate in array.coords.items():
            if coordinate.ndim != 1 or (dim := str(coordinate.dims[0])) == time:
                continue
            is_label = coordinate.dtype.kind in ("fiuUSO" if name == dim else "USO")
            if is_label and (dim != member or self.kind.pairs_members):
                self.order.check(MEMBER if dim == member else dim, coordinate.values, role)

    def _add_fields(self, role: str) -> int:
        """Returns the number of members."""
        sizes = {}
        for name in self.config.variables:
            array, time = self._by_time(role, self._variable(role, name))
            member = labels.member_dim_of(array, self.given.member_dim)
            assert time
            if name not in self.fields:
                self.fields[name] = labels.field_of(name, array, time, member)
                self.templates[name] = array
            array = labels.on_grid(array, self.fields[name], (time, member), role)
            self._check_order(role, array, time)
            self.arrays[role, name] = labels.data_of(array, (time, member, *self.fields[name].dims))
            sizes[name] = array.sizes.get(member, 1)
        if len(set(sizes.values())) > 1:
            raise DataError(
                f"the variables of {role} differ in their members: "
                f"{listing(f'{name} has {size}' for name, size in sizes.items())}",
                "list those to smooth with variables=[...]",
            )
        return max(sizes.values())

    def _add_tables(self, role: str) -> dict[str, Table]:
        value, choices = self.given.inputs[role], self.roles.tables[role]
        keys = choices[0][:1]
        if isinstance(value, xr.Dataset):
            keys = next((keys for keys in choices if set(keys) <= set(value.variables)), choices[0])
        tables = {}
        for key in keys:
            array, time = self._by_time(role, self._variable(role, key))
            dims = tuple(str(dim) for dim in array.dims if dim != time)
            epsilon = float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else 0
            shape = tuple(array.sizes[dim] for dim in dims)
            table = tables[key] = Table(role, dims, shape, dict(value.attrs), epsilon)
            if grid := self.kind.grid_of(key, table, next(iter(self.fields.values()))):
                names = dict(zip(dims, grid.dims, strict=False))
                array, dims = array.rename(names), (*grid.dims, *dims[len(names) :])
                array = labels.on_grid(array, grid, (time, *dims[len(names) :]), role)
            self._check_order(role, array, time)
            self.arrays[role, key] = labels.data_of(array, (time, *dims))
        return tables

    def _read_map(self, _source: Source, grid: Field, key: str) -> tuple[Array, str, str]:
        array = labels.on_grid(self.given.maps[key], grid, (), key, partial=True)
        values = np.asarray(labels.data_of(array, grid.dims), np.float64)
        return values, array.attrs.get("units", ""), key
