"""From keyword arguments to a method's problem, and from its results back to xarray."""

import datetime
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from reanalysis_smooth.api import labels, memory
from reanalysis_smooth.config.load import load
from reanalysis_smooth.config.methods import METHODS
from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import ConfigError, DataError, listing
from reanalysis_smooth.fields import Array, Box, Field, box_shape, boxes, cut
from reanalysis_smooth.methods import finish, method_for, rates
from reanalysis_smooth.methods.base import Method, Problem, Table
from reanalysis_smooth.plan.build import check_gaps, times_in_period
from reanalysis_smooth.times.pairing import Stamps, pair

_NESTED = {
    "decay": ("gamma", "tau", "per", "adaptive"),
    "localisation": ("radius", "stride"),
    "grid": ("periodic",),
    "output": ("members",),
}
_SHIFTED = ("increment", "variance_increment", "transform")
_STALE_ATTRS = ("actual_range", "valid_range", "valid_min", "valid_max")
_TILE_VALUES = 2**22


def smooth(method: str, **arguments: Any) -> Any:
    return _Call(
        method, {name: value for name, value in arguments.items() if value is not None}
    ).result()


class _Call:
    def __init__(self, method: str, keys: dict[str, Any]) -> None:
        self.inputs = {role: keys.pop(role) for role in METHODS[method].roles if role in keys}
        for role, value in self.inputs.items():
            if not isinstance(value, xr.DataArray | xr.Dataset):
                raise ConfigError(
                    f"{role} is a {type(value).__name__}", "give an xarray DataArray or Dataset"
                )
        self.time_dim, self.member_dim = keys.pop("time_dim", None), keys.pop("member_dim", None)
        self.maps = {
            name: keys[name]
            for name in ("gamma", "tau")
            if isinstance(keys.get(name), xr.DataArray)
        }
        self.like = next(
            (self.inputs[role] for role in METHODS[method].roles if role in self.inputs),
            xr.DataArray(),
        )
        self.model = keys["model"] if callable(keys.get("model")) else None
        self.config = self._configure(method, keys)
        self.kind = method_for(self.config)
        self.roles = self.kind.roles(self.config)
        self.axes: dict[str, labels.Axis] = {}
        self.arrays: dict[tuple[str, str], Any] = {}
        self.problem = self._pose()

    def _names(self) -> list[str]:
        if isinstance(self.like, xr.DataArray):
            return [str(self.like.name or "state")]
        bounds = {
            c.attrs.get("bounds") or c.encoding.get("bounds") for c in self.like.coords.values()
        }
        return [
            str(name)
            for name, array in self.like.data_vars.items()
            if array.dtype.kind in "fiu"
            and name not in bounds
            and labels.time_dim_of(array, self.time_dim)
        ]

    def _configure(self, method: str, keys: dict[str, Any]) -> Config:
        """The arguments pass the same checks as a config file."""
        for name, value in keys.items():
            if isinstance(value, datetime.timedelta | np.timedelta64):
                keys[name] = f"{np.timedelta64(value) / np.timedelta64(1, 's')} seconds"
        keys |= {name: {"files": name} for name in self.maps}
        shift = keys.pop("shift", None)
        sources: dict[str, dict[str, Any]] = {
            role: {"files": role, "shift": shift if role in _SHIFTED else None}
            for role in self.inputs
        }
        if "positions" in sources:
            sources["positions"]["names"] = {name: name for name in self.inputs["positions"]}
        if self.model:
            keys["model"] = "python:function"
        if shift is not None and not sources.keys() & set(_SHIFTED):
            raise ConfigError(
                "shift moves the increments or transforms, and none are given", "remove it"
            )
        if "output" in keys or "horizon" in keys or set(keys.get("grid", ())) - {"periodic"}:
            raise ConfigError(
                "output, horizon and grid files are for runs on files",
                "use run(), or mask with NaN",
            )
        settings: dict[str, Any] = {"output": {"path": "memory"}}
        for section, names in _NESTED.items():
            if given := {name: keys.pop(name) for name in names if name in keys} | keys.pop(
                section, {}
            ):
                settings[section] = settings.get(section, {}) | given
        return load(
            {"method": method, "variables": self._names(), "inputs": sources, **settings, **keys}
        )

    def _variable(self, role: str, name: str) -> xr.DataArray:
        value = self.inputs[role]
        if isinstance(value, xr.DataArray) and (
            len(self.config.variables) == 1 or role in self.roles.tables
        ):
            return value
        if isinstance(value, xr.DataArray) or name not in value:
            raise DataError(
                f"{role} has no variable '{name}'", "give Datasets with the same variables"
            )
        return value[name]

    def _in_order(self, role: str, array: xr.DataArray) -> tuple[xr.DataArray, str | None]:
        """The array sorted by time, and the name of that dimension."""
        dim = labels.time_dim_of(array, self.time_dim)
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

    def _pose(self) -> Problem:
        self.templates: dict[str, xr.DataArray] = {}
        fields: dict[str, Field] = {}
        members, tables = {}, {}
        for role in dict.fromkeys((self.roles.state[0], *self.inputs)):
            if role in self.roles.tables:
                tables[role] = dict(self._tables(role))
                continue
            for name in self.config.variables:
                array, time = self._in_order(role, self._variable(role, name))
                member = labels.member_dim_of(array, self.member_dim)
                assert time
                if name not in fields:
                    fields[name], self.templates[name] = (
                        labels.field_of(name, array, time, member),
                        array,
                    )
                self.arrays[role, name] = labels.on_grid(array, fields[name], (time, member), role)
                members[role] = self.arrays[role, name].shape[1]
        self.kind.admit(self.config, list(fields.values()))
        stamps = {
            role: Stamps(axis.times, role, self.config.inputs[role].shift is not None, axis.error)
            for role, axis in self.axes.items()
        }
        calendar = self.axes[self.roles.state[0]].units.calendar
        timeline = pair(stamps, self.roles, calendar, self.config.cycle)
        grids = list(fields.values())
        gammas = rates.gammas(self.config, grids, timeline.clock, self._read_map)
        return Problem(
            self.config,
            timeline,
            grids,
            members,
            {role: role for role in self.inputs},
            tables,
            gammas,
            self.model,
        )

    def _tables(self, role: str) -> list[tuple[str, Table]]:
        value, choices = self.inputs[role], self.roles.tables[role]
        keys = choices[0][:1]
        if isinstance(value, xr.Dataset):
            keys = next((keys for keys in choices if set(keys) <= set(value.variables)), choices[0])
        found = []
        for key in keys:
            array, time = self._in_order(role, self._variable(role, key))
            dims = tuple(str(dim) for dim in array.dims if dim != time)
            self.arrays[role, key] = array.transpose(time, *dims).data if time else array.data[None]
            epsilon = float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else 0
            found.append(
                (
                    key,
                    Table(
                        role, dims, tuple(array.sizes[d] for d in dims), dict(value.attrs), epsilon
                    ),
                )
            )
        return found

    def _read_map(self, _source: Source, grid: Field, key: str) -> tuple[Array, str, str]:
        values = labels.on_grid(self.maps[key], grid, (), key, partial=True)
        return np.asarray(values, np.float64), self.maps[key].attrs.get("units", ""), key

    def result(self) -> Any:
        method = self.kind(self.problem)
        check_gaps(method)
        axis = self.axes[self.roles.state[0]]
        stored = axis.times[
            np.searchsorted(method.timeline.positions[self.roles.state[0]], method.timeline.states)
        ]
        times = times_in_period(method, stored)
        if not len(times):
            raise DataError(
                "there is no time to smooth", "check the period, and the times of the inputs"
            )
        self.wanted = method.clock.positions(times)
        lazy = any(isinstance(array, da.Array) for array in self.arrays.values())
        results = self._lazily(method) if lazy else self._block(self.problem.fields, None, False)
        smoothed = xr.Dataset(attrs=self.like.attrs if isinstance(self.like, xr.Dataset) else {})
        for grid in self.problem.fields:
            for extra in ("", *finish.extras(method)):
                name = f"{grid.name}_{extra}" if extra else grid.name
                smoothed[name] = self._labelled(method, grid, results[name], times, extra)
        if isinstance(self.like, xr.DataArray):
            return (
                smoothed
                if len(smoothed) > 1
                else next(iter(smoothed.values())).rename(self.like.name)
            )
        others = self.like.drop_vars(self.config.variables)
        time = labels.time_dim_of(self.templates[self.config.variables[0]], self.time_dim)
        if time in others.dims and np.isin(times, axis.times).all():
            others = others.sel({time: smoothed[time]})
        return smoothed.assign(
            {
                name: v
                for name, v in others.data_vars.items()
                if all(smoothed.sizes.get(d, n) == n for d, n in v.sizes.items())
            }
        )

    def _block(self, fields: list[Field], box: Box | None, lazy: bool) -> Any:
        """The results on a box of one field, or on the whole of several."""
        gammas, arrays = dict(self.problem.gammas), {}
        if box is not None:
            (grid,) = fields
            if (gamma := gammas.get(grid.name)) is not None and gamma.ndim:
                gammas[grid.name] = np.broadcast_to(gamma, grid.shape)[box]
            fields = [replace(grid, shape=box_shape(box), coordinates={})]
        for grid in fields:
            rows = max(
                1, _TILE_VALUES // (len(self.wanted) * grid.members * int(np.prod(grid.shape[1:])))
            )
            grid.tiles = cut(grid.shape, (rows, *grid.shape[1:])[: len(grid.shape)])
        for (role, name), array in self.arrays.items():
            if role in self.roles.tables:
                arrays[role, name] = array
            elif name in (grid.name for grid in fields):
                arrays[role, name] = array[(slice(None), slice(None), *(box or ()))]
        prototype = partial(self.kind, replace(self.problem, fields=fields, gammas=gammas))
        compute = partial(memory.compute, prototype, wanted=self.wanted, whole=box is None)
        return dask.delayed(compute)(arrays) if lazy else compute(arrays)

    def _lazily(self, method: Method) -> dict[str, Any]:
        """A task for each block of space where points stand alone, else one for everything."""
        whole = None if method.pointwise else self._block(self.problem.fields, None, True)
        results = {}
        for grid in self.problem.fields:
            step = grid.shape
            if whole is None:
                like = da.asarray(self.arrays[self.roles.state[0], grid.name])
                chunks = da.core.normalize_chunks(
                    (-1, -1, *["auto"] * len(step)),
                    like.shape,
                    dtype=like.dtype,
                    previous_chunks=like.chunks,
                )
                step = tuple(
                    min(auto[0], own[0])
                    for auto, own in zip(chunks[2:], like.chunks[2:], strict=True)
                )
            parts = list(boxes(grid.shape, step))
            blocks = [
                whole
                if whole is not None
                else self._block([grid], box if len(parts) > 1 else None, True)
                for box in parts
            ]
            for extra in ("", *finish.extras(method)):
                name = f"{grid.name}_{extra}" if extra else grid.name
                lead = (len(self.wanted), grid.members if method.writes_members else 1)
                nested = np.empty(len(parts), object)
                for index, (box, block) in enumerate(zip(parts, blocks, strict=True)):
                    shape = (*lead, *box_shape(box) * (2 if extra == "covariance" else 1))
                    nested[index] = da.from_delayed(block[name], shape, grid.dtype)
                counts = [-(-length // n) for length, n in zip(grid.shape, step, strict=True)]
                results[name] = da.block(nested.reshape(counts).tolist())
        return results

    def _labelled(
        self, method: Method, grid: Field, values: Any, times: Array, extra: str
    ) -> xr.DataArray:
        template, axis = self.templates[grid.name], self.axes[self.roles.state[0]]
        time = labels.time_dim_of(template, self.time_dim)
        member = labels.member_dim_of(template, self.member_dim)
        if member and not method.writes_members:
            template, member = template.isel({member: 0}, drop=True), None
        if np.isin(times, axis.times).all():
            coords = dict(template.isel({time: np.searchsorted(axis.times, times)}).coords)
        else:
            coords = {name: c for name, c in template.coords.items() if time not in c.dims}
            coords[time] = xr.DataArray(axis.labels(times), dims=time, attrs=template[time].attrs)
        second = [f"{dim}2" for dim in grid.dims] if extra == "covariance" else []
        dims = [time, *filter(None, [member]), *grid.dims, *second]
        kept = (
            ("units",) * (extra != "covariance")
            if extra
            else template.attrs.keys() - set(_STALE_ATTRS)
        )
        attrs = {name: value for name, value in template.attrs.items() if name in kept}
        if not extra and "sd" in method.extras:
            attrs["ancillary_variables"] = f"{grid.name}_sd"
        return xr.DataArray(
            values if member else values[:, 0], coords, dims, attrs=attrs
        ).transpose(*template.dims, *second)
