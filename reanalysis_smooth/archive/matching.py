"""Match a stored variable's dimensions and coordinates to those of the analysis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from reanalysis_smooth.archive import units
from reanalysis_smooth.archive.coding import Coding, physical
from reanalysis_smooth.archive.scan import Holding
from reanalysis_smooth.archive.storage import Storage
from reanalysis_smooth.archive.view import View
from reanalysis_smooth.config.duration import show_size
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import DataError, listing, log, suggestion, warn
from reanalysis_smooth.fields import MEMBER_DIMS, Array, Coordinate, Field, axis_kind, near_level

MAX_CHUNK = 2**30
_COMPARED = ("lat", "lon", "depth")


def own_view(holding: Holding, source: Source, role: str, table: bool = False) -> View:
    """The variable in its own order, after `select`. A table keeps any member dimension."""
    variable, header = holding.variable, holding.file.header
    where, dims = f"{holding.file.path}: '{holding.name}'", variable.dims
    if not variable.numeric:
        raise DataError(f"{where} holds no numbers", f"correct inputs.{role}.names")
    if (
        variable.chunks
        and (size := math.prod(variable.chunks) * variable.dtype.itemsize) > MAX_CHUNK
    ):
        raise DataError(
            f"{where} has chunks of {show_size(size)}; the limit is 1 GiB",
            "store it in smaller chunks, with nccopy -c",
        )
    known = {dim for name in holding.file.names for dim in header.variables[name].dims}
    for key, named in (
        ("select", source.select),
        ("member_dim", [source.member_dim] * bool(source.member_dim)),
    ):
        for dim in named:
            if dim not in known:
                raise DataError(
                    f"{where} has no dimension '{dim}', only {listing(dims)}",
                    f"{suggestion(str(dim), dims)}Correct inputs.{role}.{key}",
                )
    picks = [range(length) for length in variable.shape]
    time = dims.index(holding.dating.dim) if holding.dating.dim else None
    member, rest = None, []
    for axis, dim in enumerate(dims):
        if axis == time:
            picks[axis] = range(1)
            continue
        chosen = source.select.get(dim, slice(None))
        picks[axis] = picks[axis][
            chosen if isinstance(chosen, slice) else slice(chosen, chosen + 1 or None)
        ]
        if not picks[axis]:
            raise DataError(
                f"{where}: nothing is selected along '{dim}', which has length "
                f"{variable.shape[axis]}",
                f"correct inputs.{role}.select; positions count from 0",
            )
        if not isinstance(chosen, slice):
            continue
        is_member = dim == source.member_dim if source.member_dim else dim.lower() in MEMBER_DIMS
        if dim == "copy" and not table and not is_member:
            if dim not in source.select and variable.shape[axis] > 1:
                raise DataError(
                    f"{where} mixes mean, spread and members along DART's 'copy' dimension",
                    f"under inputs.{role}, add select: {{copy: 0}} for the mean, {{copy: 1}} for "
                    "the "
                    'spread, or {copy: "2:"} for the members',
                )
            is_member = True
        if is_member and member is None and not table:
            member = axis
        else:
            rest.append(axis)
    from_dart = any(name.startswith(("DART_", "assim_model_")) for name in header.attrs)
    coding = Coding.of(variable, 1.0 if source.scale is None else source.scale, from_dart)
    names = tuple(source.dims.get(dims[axis], dims[axis]) for axis in rest)
    view = View(tuple(picks), (time, member, *rest), coding, names)
    if holding.member >= 0 and view.members > 1:
        raise DataError(
            f"{where} has members both in its path and along '{dims[member or 0]}'",
            f"pick one with inputs.{role}.select, or take {{member}} out of the pattern",
        )
    return view


def coordinates(
    holding: Holding, view: View, storage: Storage, record: int = 0
) -> dict[str, Coordinate]:
    """The variable's coordinates on the view's dimensions. Those that move are taken at `record`."""
    header, dims = holding.file.header, holding.variable.dims
    names = {
        dims[axis]: dim
        for axis, dim in zip(view.axes[2:], view.dims, strict=True)
        if axis is not None
    }
    picks = dict(zip(dims, view.picks, strict=True))
    if holding.dating.dim:
        picks[holding.dating.dim] = range(record, record + 1)
    found = {}
    linked = holding.variable.text("coordinates").split()
    for name in sorted(
        header.companions[holding.name], key=lambda name: name not in (*dims, *linked)
    ):
        other = header.variables[name]
        kind = axis_kind(name, other.attrs)
        kept = [dim for dim in other.dims if dim in names]
        # A level that is selected or stored alone still has its depth.
        level = kind == "depth" and other.dims in ((), (name,)) and name in (*dims, *linked)
        if not (other.numeric and (kept or level) and set(other.dims) <= set(dims)):
            continue
        if (
            other.dims != (name,)
            and not kind
            and (name not in linked or len(kept) < len(other.dims))
        ):
            continue
        if kind == "depth" and len(other.dims) > 1 and holding.dating.dim in other.dims:
            continue  # layers that follow the flow locate nothing
        box = tuple(
            slice(0, n) if dim in names else slice(picks[dim][0], picks[dim][0] + 1)
            for dim, n in zip(other.dims, other.shape, strict=True)
        )
        values = physical(other, storage.whole(holding.file, other, box))
        for axis, dim in enumerate(other.dims):
            if dim in names and picks[dim] != range(other.shape[axis]):
                values = values.take(picks[dim], axis)
        values = values.reshape([len(picks[dim]) for dim in kept])
        label = names.get(name, name) if other.dims == (name,) else name
        found[label] = Coordinate(
            tuple(names[dim] for dim in kept),
            values,
            kind,
            other.text("units"),
            other.text("positive").lower(),
        )
    return found


def labels(holding: Holding, view: View) -> Iterator[tuple[int, Array]]:
    """The names or numbers along each axis of the view that has any, from 1 for the members."""
    header, dims = holding.file.header, holding.variable.dims
    for name in header.companions[holding.name]:
        other = header.variables[name]
        values = other.values
        if values is None or not other.dims or (other.numeric and other.dims != (name,)):
            continue
        if values.dtype == "S1" and values.ndim == 2:
            values = np.ascontiguousarray(values).view(f"S{values.shape[1]}")[:, 0]
        if values.dtype.kind == "S":
            values = np.char.decode(values, errors="replace")
        for place, axis in enumerate(view.axes):
            if place and axis is not None and values.ndim == 1 and other.dims[0] == dims[axis]:
                pick = view.picks[axis]
                yield place, values[np.arange(pick.start, pick.stop, pick.step)]


class Reference:
    """The analysis's grid for one variable, which every other file must match."""

    def __init__(self, field: Field, holding: Holding, storage: Storage) -> None:
        self.field, self.holding, self.storage = field, holding, storage
        self.moving = False
        self.whole = self  # the grid before `select`
        self._selected: dict[str, int | slice] = {}
        self._views: dict[Any, View] = {}

    @classmethod
    def of(
        cls, holding: Holding, source: Source, role: str, files: int, storage: Storage
    ) -> "Reference":
        view = own_view(holding, source, role)
        scaled = source.scale not in (None, 1, -1)
        grid = Field(
            holding.key,
            view.dims,
            view.shape,
            view.coding.output_dtype,
            files * view.members,
            "" if scaled else holding.variable.text("units"),
            coordinates(holding, view, storage),
            valid_range=view.coding.valid_range,
        )
        reference = cls(grid, holding, storage)
        others = {holding.dating.dim, source.member_dim, "copy", *MEMBER_DIMS}
        if spatial := source.select.keys() & set(holding.variable.dims) - others:
            rest = {dim: chosen for dim, chosen in source.select.items() if dim not in spatial}
            reference.whole = cls.of(holding, replace(source, select=rest), role, files, storage)
            reference._selected = {source.dims.get(d, d): source.select[d] for d in spatial}
        return reference

    def selected(self, values: Array, dims: Sequence[str] | None = None) -> Array:
        """Apply `select` to values on these dimensions of the whole grid, or on all of them."""
        index: list[Any] = []
        for dim, length in zip(
            self.whole.field.dims if dims is None else dims, values.shape, strict=True
        ):
            chosen = self._selected.get(dim, slice(None))
            index.append(chosen if length > 1 else slice(None) if dim in self.field.dims else 0)
        return values[(*index, ...)]

    def bind(self, holding: Holding, source: Source, role: str, primary: bool = False) -> View:
        header, time = holding.file.header, holding.dating.dim
        others = [header.variables[name] for name in header.companions[holding.name]]
        spatial = [v for v in others if set(v.dims) & set(holding.variable.dims) - {time}]
        unread = any(v.values is None and axis_kind(v.name, v.attrs) for v in spatial)
        likeness = (role, holding.variable, time, *spatial)
        if unread or likeness not in self._views:
            view = self._paired(own_view(holding, source, role), holding, role)
            self._check_units(holding, source, role)
            moves = any(
                time in v.dims and axis_kind(v.name, v.attrs) in ("lat", "lon") for v in spatial
            )
            self._views[likeness] = self._directed(
                view, holding, role, moves and (primary or self.moving)
            )
        return self._views[likeness]

    def _shapes(self, holding: Holding, view: View) -> str:
        def show(dims: tuple[str, ...], shape: tuple[int, ...]) -> str:
            return "(" + ", ".join(f"{d}={n}" for d, n in zip(dims, shape, strict=True)) + ")"

        return (
            f"'{holding.name}' in {holding.file.path} is {show(view.dims, view.shape)}, but "
            f"'{self.holding.name}' in {self.holding.file.path} is "
            f"{show(self.field.dims, self.field.shape)}"
        )

    def _paired(self, view: View, holding: Holding, role: str, partial: bool = False) -> View:
        """Give each of the field's dimensions its stored axis. A `partial` variable may lack some."""
        sizes = dict(zip(self.field.dims, self.field.shape, strict=True))
        own = dict(zip(view.dims, zip(view.axes[2:], view.shape, strict=True), strict=True))
        spare = [dim for dim in own if dim not in sizes and own[dim][1] > 1]
        unmatched = [dim for dim in sizes if dim not in own and sizes[dim] > 1]
        lengths = [own[dim][1] for dim in spare]
        hint = "if they are the same grid, name the dimensions"
        key = role if role.startswith(("grid", "decay")) else f"inputs.{role}"
        if partial:
            unmatched = [dim for dim in unmatched if sizes[dim] in lengths]
        wanted = [sizes[dim] for dim in unmatched]
        if len(own) == len(view.dims) and lengths == wanted and len(set(lengths)) == len(lengths):
            own |= {dim: own[other] for dim, other in zip(unmatched, spare, strict=True)}
        elif sorted(lengths) == sorted(wanted) or (partial and set(lengths) == set(wanted)):
            guess = zip(
                sorted(spare, key=lambda d: own[d][1]),
                sorted(unmatched, key=sizes.__getitem__),
                strict=False,
            )
            example = ", ".join(f"{a}: {b}" for a, b in guess)
            raise DataError(
                f"cannot tell which dimension is which: {self._shapes(holding, view)}",
                f"say so in {key}.dims, for example {{{example}}}",
            )
        else:
            hint = "use files on one grid; cut off a halo with select, or name a member_dim"
            sizes = {}
        if not sizes.keys() >= set(self.field.dims) or any(
            dim in own and own[dim][1] != n for dim, n in sizes.items()
        ):
            raise DataError(f"grids differ: {self._shapes(holding, view)}", f"{hint} ({key})")
        axes = [own[dim][0] if dim in own else None for dim in self.field.dims]
        return replace(view, axes=(*view.axes[:2], *axes), dims=self.field.dims)

    def bind_partial(self, holding: Holding, source: Source, role: str) -> View:
        """Match a mask or a map of decay, which may lack dimensions of the field."""
        view = self._paired(own_view(holding, source, role), holding, role, partial=True)
        return self._directed(view, holding, role, False)

    def bind_leading(self, holding: Holding, view: View, role: str) -> View:
        """Direct a table whose leading dimensions are this grid's."""
        lead = replace(view, axes=view.axes[: 2 + len(self.field.dims)], dims=self.field.dims)
        return replace(view, picks=self._directed(lead, holding, role, False).picks)

    def _check_units(self, holding: Holding, source: Source, role: str) -> None:
        own = holding.variable.text("units")
        if source.scale is not None:
            return
        absolute = "increment" not in role and "_" not in role
        if fix := units.mismatch(own, self.field.units, "variance" in role, absolute):
            raise DataError(
                f"units differ: '{holding.name}' in {holding.file.path} is in '{own}', but "
                f"'{self.holding.name}' in {self.holding.file.path} is in '{self.field.units}'",
                f"under inputs.{role}, {fix}",
            )

    def _directed(self, view: View, holding: Holding, role: str, may_move: bool) -> View:
        """Flip the axes that run the other way, and refuse coordinates that really differ."""
        own = coordinates(holding, view, self.storage)
        self._check_level(own, holding, role)
        pairs = [
            (name, self.field.spread(theirs), self.field.spread(mine), mine.kind)
            for name, mine in self.field.coordinates.items()
            if mine.dims and (theirs := _counterpart(name, mine, own))
        ]
        involved = [
            a
            for a, n in enumerate(self.field.shape)
            if n > 1 and any(p[1].shape[a] > 1 for p in pairs)
        ]
        options = sorted(product((False, True), repeat=len(involved)), key=sum)
        for option in options:
            flips = tuple(axis for axis, flip in zip(involved, option, strict=True) if flip)
            if all(_same(np.flip(theirs, flips), mine, kind) for _, theirs, mine, kind in pairs):
                break
        else:
            if not may_move:
                name = next(
                    name for name, theirs, mine, kind in pairs if not _same(theirs, mine, kind)
                )
                raise DataError(
                    f"grids differ: the values of '{name}' in {holding.file.path} are not those in "
                    f"{self.holding.file.path}",
                    f"put the {role} on the analysis's grid, or narrow its pattern",
                )
            self._warn_moving()
            return view
        if may_move and len(holding.records) > 1:
            last = coordinates(holding, view, self.storage, int(holding.records[-1]))
            if not all(_same(last[name].values, own[name].values, own[name].kind) for name in own):
                self._warn_moving()
        picks = list(view.picks)
        for axis in flips:
            stored = view.axes[2 + axis]
            assert stored is not None
            picks[stored] = picks[stored][::-1]
        if flips and not any(known.picks == tuple(picks) for known in self._views.values()):
            dims = listing(self.field.dims[axis] for axis in flips)
            log.info("%s runs the other way in %s, and is flipped", dims, holding.file.path)
        return replace(view, picks=tuple(picks))

    def _check_level(self, own: dict[str, Coordinate], holding: Holding, role: str) -> None:
        mine, theirs = self.field.lone_level, replace(self.field, coordinates=own).lone_level
        if (
            mine
            and theirs
            and mine.units == theirs.units
            and not near_level(theirs.values, mine.values).all()
        ):
            raise DataError(
                f"levels differ: '{holding.name}' in {holding.file.path} is at {theirs.values.item():g}, "
                f"but '{self.holding.name}' in {self.holding.file.path} at {mine.values.item():g}",
                f"give the {role} at the analysis's level",
            )

    def _warn_moving(self) -> None:
        self.moving = True
        warn(
            f"the grid moves in time from {self.holding.file.path} on: values are combined by "
            "their index, which is not one place"
        )


def _counterpart(name: str, mine: Coordinate, theirs: dict[str, Coordinate]) -> Coordinate | None:
    """The other file's coordinate that should equal this one."""
    alike = {label: c for label, c in theirs.items() if set(c.dims) == set(mine.dims)}
    other = alike.get(name)
    if other is None and mine.kind in _COMPARED:
        other = next((c for c in alike.values() if c.kind == mine.kind), None)
    if other is None:
        return None
    # Some systems number their levels and rows, which says nothing about where they are.
    if _numbering(mine) != _numbering(other) and mine.units != other.units:
        return None
    if _numbering(mine) and _numbering(other) and mine.units != other.units:
        return None
    return other


def _numbering(coordinate: Coordinate) -> bool:
    values = coordinate.values
    plain = not coordinate.units.startswith("deg")
    return plain and values.ndim == 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _same(one: Array, other: Array, kind: str | None) -> bool:
    """Equal to within rounding or a hundredth of the spacing, wherever both are given."""
    if np.array_equal(one, other):
        return True
    difference = np.abs(one - other)
    if kind == "lon":
        difference = np.abs((difference + 180) % 360 - 180)
    steps = [np.abs(np.diff(other, axis=axis)) for axis, n in enumerate(other.shape) if n > 1]
    steps = [step[step > 0] for step in steps]
    smallest = np.min if len(steps) == 1 else np.median
    spacing = max((float(smallest(step)) for step in steps if step.size), default=0.0)
    differs = difference > np.maximum(0.01 * spacing, 5e-7 * np.abs(other))
    if len(steps) > 1:
        # NEMO leaves 0 or -1 where it removed a subdomain that is all land.
        differs &= ~(np.isin(one, (0, -1)) | np.isin(other, (0, -1)))
    return not differs.any()
