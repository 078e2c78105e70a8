"""Scan the archive, and put its roles on one grid and one timeline."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from reanalysis_smooth.archive.catalog import Catalog, catalogue, check_calendars
from reanalysis_smooth.archive.grid import GridFiles
from reanalysis_smooth.archive.matching import Reference, labels, own_view
from reanalysis_smooth.archive.scan import Holding, Scanner
from reanalysis_smooth.archive.statics import Statics
from reanalysis_smooth.archive.storage import Storage
from reanalysis_smooth.archive.view import View
from reanalysis_smooth.config.methods import SCORING_ROLES
from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import ConfigError, DataError, checkpoint
from reanalysis_smooth.fields import Array, Field
from reanalysis_smooth.methods import rates
from reanalysis_smooth.methods.base import Method, Problem, Table
from reanalysis_smooth.plan.order import MEMBER, Order
from reanalysis_smooth.times.pairing import Gap, Stamps, pair


@dataclass
class Archive:
    """Everything that is read, in a form that can be sent to another process."""

    catalogs: dict[str, Catalog]
    primary: Catalog  # the role that lends its layout
    statics: list[Statics] = field(default_factory=list)
    grid: GridFiles | None = None


class Survey:
    """Builds the `Archive` and the method's `Problem`, and binds files to the grid on demand."""

    def __init__(
        self,
        config: Config,
        kind: type[Method],
        storage: Storage,
        thorough: bool,
        also: Collection[str] = (),
    ) -> None:
        self.config, self.roles, self.storage = config, kind.roles(config), storage
        self.kind, first = kind, self.roles.state[0]
        primary = self._catalogue(first, None, thorough)
        self.archive = Archive({first: primary}, primary)
        self.references = {
            name: Reference.of(
                series.first, primary.source, first, len(series.labels) or 1, storage
            )
            for name, series in primary.series.items()
        }
        self.fields = [reference.field for reference in self.references.values()]
        kind.admit(config, self.fields)
        self.orders: dict[str, Order] = defaultdict(lambda: Order(self.fields))
        self._ordered: set[int] = set()  # the views whose labels have been checked
        dates = primary.calendar.name if primary.calendar.dated else None
        for role in config.inputs:
            if role != first and (role not in SCORING_ROLES or role in also):
                catalog = self.archive.catalogs[role] = self._catalogue(role, dates, thorough)
                check_calendars(_first(catalog), _first(primary), role)
        self.members: dict[str, int] = {}
        self.problem = self._pose()

    def _catalogue(self, role: str, calendar: str | None, thorough: bool) -> Catalog:
        source = self.config.inputs[role]
        if role not in self.roles.tables:
            choices = [{name: source.name_of(name) for name in self.config.variables}]
        elif "member" in source.files[0].kinds:
            raise ConfigError(
                f"{self.config.at(f'inputs.{role}')}: inputs.{role}: it cannot be split by "
                f"{{member}}",
                "keep the members on a dimension of one file",
            )
        elif isinstance(source.names, str):
            choices = [{self.roles.tables[role][0][0]: source.names}]
        else:
            choices = [
                {key: source.name_of(key) for key in keys} for keys in self.roles.tables[role]
            ]
        return catalogue(
            Scanner(role, source, choices, calendar, role in self.roles.constant, thorough)
        )

    def _pose(self) -> Problem:
        config, catalogs, fields = self.config, self.archive.catalogs, self.fields
        if config.grid.files:
            self.archive.grid = GridFiles(config.grid)
            self.archive.statics.append(self.archive.grid.statics)
            for reference in self.references.values():
                self.archive.grid.complete(reference)
        tables = {}
        for role, catalog in catalogs.items():
            self.bind(role, [series.first for series in catalog.series.values()])
            if role in self.roles.tables:
                tables[role] = {
                    key: _table(series.first, series.first.view)
                    for key, series in catalog.series.items()
                }
        stamps = {
            role: Stamps(c.times, c.source.label, c.source.shift is not None, c.error)
            for role, c in catalogs.items()
            if c.units
        }
        timeline = pair(stamps, self.roles, self.archive.primary.calendar, config.cycle)
        holes = []
        for role, positions in timeline.positions.items():
            catalogs[role].positions = positions
            for time, error in catalogs[role].holes if role not in SCORING_ROLES else ():
                position = int(timeline.clock.positions(np.array([time]))[0])
                holes.append(Gap(position, position, error))
        timeline = replace(timeline, gaps=[*holes, *timeline.gaps])
        files = {role: catalog.source.label for role, catalog in catalogs.items()}
        gammas = rates.gammas(config, fields, timeline.clock, self._read_map)
        return Problem(config, timeline, fields, self.members, files, tables, gammas)

    def _read_map(self, source: Source, grid: Field, default_name: str) -> tuple[Array, str, str]:
        name = source.name_of(grid.name) if source.names else default_name
        statics = Statics(f"decay.{default_name}", source, [grid.name, name])
        self.archive.statics.append(statics)
        holding = statics.holding(name)
        values = statics.read(name, self.references[grid.name])
        return values, holding.variable.text("units"), holding.file.path

    def bind(self, role: str, holdings: Iterable[Holding]) -> None:
        """Check each file against the grid, and note how to read it."""
        catalog = self.archive.catalogs[role]
        for holding in holdings:
            if holding.view:
                continue
            checkpoint()
            is_table = role in self.roles.tables
            holding.view = (self._table_view if is_table else self._field_view)(holding, catalog)
            self._check_order(holding, catalog)

    def _field_view(self, holding: Holding, catalog: Catalog) -> View:
        role, reference = catalog.role, self.references[holding.key]
        grid, is_primary = reference.field, catalog is self.archive.primary
        view = reference.bind(holding, catalog.source, role, is_primary)
        if view.coding.packed:
            grid.resolution = max(grid.resolution, abs(view.coding.scale))
        if is_primary:
            grid.dtype = np.promote_types(grid.dtype, view.coding.output_dtype)
        members = view.members * (len(catalog.series[holding.key].labels) or 1)
        if self.members.setdefault(role, members) != members:
            raise DataError(
                f"{holding.file.path}: '{holding.name}' has {members} members, but "
                f"{_first(catalog).file.path} has {self.members[role]}",
                f"keep to the members that all have, with inputs.{role}.select",
            )
        return view

    def _check_order(self, holding: Holding, catalog: Catalog) -> None:
        view, where = holding.view, f"{holding.file.path}: '{holding.name}'"
        assert view
        if id(view) in self._ordered:
            return
        self._ordered.add(id(view))
        # Observations may come in another order in each file.
        varies = catalog.role in self.roles.tables and catalog.units and not self.roles.regular
        time = int(holding.times[0]) if varies else None
        found = [(1, np.array(catalog.series[holding.key].labels)), *labels(holding, view)]
        for place, values in found:
            dim = MEMBER if place == 1 else view.dims[place - 2]
            if place > 1 or self.kind.pairs_members:
                # Where points stand alone, each variable's grid is its own affair.
                alone = self.kind.pointwise and place > 1 and catalog.role not in self.roles.tables
                self.orders[holding.key if alone else ""].check(
                    MEMBER if dim == catalog.source.member_dim else dim, values, where, time
                )

    def _table_view(self, holding: Holding, catalog: Catalog) -> View:
        view = own_view(holding, catalog.source, catalog.role, table=True)
        first = catalog.series[holding.key].first
        if (
            first.view
            and view.dims != first.view.dims
            and sorted(view.dims) == sorted(first.view.dims)
        ):
            axes = [view.axes[2 + view.dims.index(dim)] for dim in first.view.dims]
            view = replace(view, axes=(*view.axes[:2], *axes), dims=first.view.dims)
        if nodes := self.kind.grid_of(holding.key, _table(holding, view), self.fields[0]):
            reference = Reference(nodes, _first(self.archive.primary), self.storage)
            view = reference.bind_leading(holding, view, catalog.role)
        if not first.view:
            return view
        strides = [str(h.file.header.attrs.get("stride")) for h in (holding, first)]
        alike = view.shape == first.view.shape or (
            not self.roles.regular and view.dims == first.view.dims
        )
        if not alike or strides[0] != strides[1]:
            raise DataError(
                f"{holding.file.path}: '{holding.name}' has the shape {view.shape} or a stride "
                "that "
                f"differs from {first.file.path}, with {first.view.shape}",
                f"give the {catalog.role} of one size and grid at every cycle",
            )
        return view

    def bind_span(self, first: int, last: int, roles: Iterable[str]) -> None:
        for role in roles:
            catalog = self.archive.catalogs[role]
            rows = (catalog.positions >= first) & (catalog.positions <= last) | (not catalog.units)
            for series in catalog.series.values():
                self.bind(role, (series.holdings[i] for i in np.unique(series.holding[rows])))
            self.storage.close()


def _first(catalog: Catalog) -> Holding:
    return next(iter(catalog.series.values())).first


def _table(holding: Holding, view: View | None) -> Table:
    assert view
    where = f"{holding.file.path}: '{holding.name}'"
    return Table(
        where,
        view.dims,
        view.shape,
        holding.file.header.attrs,
        float(np.finfo(view.coding.output_dtype).eps),
    )
