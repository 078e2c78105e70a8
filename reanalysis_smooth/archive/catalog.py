"""Order a source's records by time, and check that each time is whole and there once."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from reanalysis_smooth.archive.scan import Holding, Scanner
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import ConfigError, DataError, listing, warn
from reanalysis_smooth.fields import Array
from reanalysis_smooth.times.calendar import Calendar, Ticks
from reanalysis_smooth.times.units import TimeUnits


@dataclass
class Series:
    """One variable of one role through time. Rows are times; columns are member files."""

    holdings: list[Holding]
    times: Ticks
    holding: Array
    record: Array
    labels: tuple[int, ...]  # the members' numbers in the paths

    @property
    def first(self) -> Holding:
        return self.at(0)

    def at(self, row: int, column: int = 0) -> Holding:
        return self.holdings[self.holding[row, column]]

    def only(self, times: Ticks) -> "Series":
        keep = np.isin(self.times, times)
        return Series(self.holdings, times, self.holding[keep], self.record[keep], self.labels)

    def runs(self, rows: Array, column: int = 0) -> list[tuple[slice, Holding, range]]:
        """Split rows into stretches of consecutive records of one file."""
        holdings, records = self.holding[rows, column].tolist(), self.record[rows, column].tolist()
        breaks = [
            i
            for i in range(1, len(records))
            if holdings[i] != holdings[i - 1] or records[i] != records[i - 1] + 1
        ]
        return [
            (slice(a, b), self.holdings[holdings[a]], range(records[a], records[a] + b - a))
            for a, b in pairwise([0, *breaks, len(records)] if records else [])
        ]

    @cached_property
    def states(self) -> Array:
        """Hashes of each row's file names, sizes and modification times: exact, and to the second."""

        def digest(holding: Holding, modified: int) -> int:
            text = f"{holding.file.name}\0{holding.file.size}\0{modified}"
            raw = hashlib.blake2b(text.encode(errors="surrogateescape"), digest_size=8).digest()
            return int.from_bytes(raw, "little")

        hashes = [
            [digest(h, h.file.modified), digest(h, h.file.modified // 10**9 * 10**9)]
            for h in self.holdings
        ]
        return np.array(hashes, np.uint64)[self.holding].sum(axis=1, dtype=np.uint64)


@dataclass
class Catalog:
    """Everything that one role holds."""

    role: str
    source: Source
    series: dict[str, Series]
    times: Ticks
    units: TimeUnits | None  # None for a table that is constant in time
    error: int = 0
    holes: list[tuple[int, DataError]] = field(default_factory=list)  # times that are not whole
    positions: Ticks = field(default_factory=lambda: np.zeros(1, np.int64))

    @property
    def calendar(self) -> Calendar:
        assert self.units
        return self.units.calendar

    def rows(self, positions: Ticks) -> Array:
        if self.units is None:
            return np.zeros(len(positions), np.intp)
        return np.searchsorted(self.positions, positions)


def catalogue(scanner: Scanner) -> Catalog:
    role, source = scanner.role, scanner.source
    holdings = [holding for holding in scanner.scan() if len(holding.times)]
    if not holdings:
        raise DataError(
            f"{role}: {source.label} holds no record", "check the files, and any select"
        )
    units = holdings[0].units
    by_key: dict[str, list[Holding]] = {key: [] for key in scanner.choices[0]}
    for holding in holdings:
        by_key[holding.key].append(holding)
        if units and holding.units is not units:
            check_calendars(holding, holdings[0], role)
    for key, found in by_key.items():
        if not found:
            raise scanner.absent(holdings[0].file.path, scanner.choices[0][key])
    catalog = Catalog(role, source, {}, holdings[0].times, units, max(h.error for h in holdings))
    series = {key: _ordered(found, catalog) for key, found in by_key.items()}
    times = reduce(np.intersect1d, [entry.times for entry in series.values()])
    for key, entry in series.items():
        for time in np.setdiff1d(entry.times, times).tolist():
            lacking = next(other for other in series if time not in series[other].times)
            path = entry.at(int(np.searchsorted(entry.times, time))).file.path
            problem = (
                f"{path}: {role} has '{key}' at {catalog.calendar.show(time)}, "
                f"but no file has '{scanner.choices[0][lacking]}' then, so no variable can use that time"
            )
            catalog.holes.append(
                (time, DataError(problem, "restore it, or smooth that variable apart"))
            )
    if not len(times):
        raise catalog.holes[0][1]
    for time, error in catalog.holes:
        if time == max(time for time, _ in catalog.holes) > times[-1]:
            warn(f"{error.problem}; as the newest cycle, it is left for the next run")
            catalog.holes = [hole for hole in catalog.holes if hole[0] != time]
            break
    catalog.series = {key: entry.only(times) for key, entry in series.items()}
    catalog.times = times
    return catalog


def check_calendars(one: Holding, other: Holding, role: str) -> None:
    def describe(holding: Holding) -> str:
        assert holding.units
        calendar = holding.units.calendar
        dateless = f"no dates (units '{holding.units.text}')"
        return f"{holding.file.path} has " + (
            f"the {calendar.name} calendar" if calendar.dated else dateless
        )

    if one.units and other.units and not one.units.calendar.agrees(other.units.calendar):
        raise DataError(
            f"calendars differ: {describe(one)}, but {describe(other)}",
            f"if one is mislabelled, set inputs.{role}.time: {{calendar: ..., units: ...}}",
        )


def _ordered(holdings: list[Holding], catalog: Catalog) -> Series:
    source, show = catalog.source, catalog.units and catalog.calendar.show
    if source.doubled != "error":
        holdings = sorted(holdings, key=lambda h: h.times.min(), reverse=source.doubled == "last")
    counts = [len(holding.times) for holding in holdings]
    times = np.concatenate([holding.times for holding in holdings])
    if source.shift and catalog.units:
        try:
            times = catalog.calendar.shifted(times, source.shift)
        except ValueError as error:
            raise ConfigError(f"inputs.{catalog.role}.shift: cannot use it", str(error)) from None
    index = np.repeat(np.arange(len(holdings)), counts)
    members = np.repeat([holding.member for holding in holdings], counts)
    records = np.concatenate([holding.records for holding in holdings])
    order = np.lexsort((members, times))
    twice = np.flatnonzero((np.diff(times[order]) == 0) & (np.diff(members[order]) == 0))
    if len(twice) and source.doubled == "error":
        assert show
        one, other = (holdings[index[order[twice[0] + i]]].file.path for i in (0, 1))
        raise DataError(
            f"{catalog.role} has the time {show(times[order[twice[0]]])} twice: in {one} and in "
            f"{other}",
            "narrow the pattern; or put {member} or {time:...} in it, if that tells them apart; "
            f"or choose with 'doubled: first' or 'doubled: last' under inputs.{catalog.role}",
        )
    order = np.delete(order, twice + 1)
    labels: tuple[int, ...] = ()
    if members[0] >= 0:
        groups = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
        sets = [tuple(members[group].tolist()) for group in groups]
        tally = Counter(sets[:-1] or sets)
        labels = max(tally, key=lambda found: (tally[found], len(found)))
        for group, found in zip(groups, sets, strict=True):
            if found != labels:
                assert show
                lacking, extra = sorted({*labels} - {*found}), sorted({*found} - {*labels})
                what = (
                    f"lacks member {listing(lacking)}"
                    if lacking
                    else f"adds member {listing(extra)}"
                )
                problem = (
                    f"{holdings[index[group[0]]].file.path}: the {catalog.role} ensemble at "
                    f"{show(times[group[0]])} {what}, unlike the other cycles"
                )
                odd = DataError(problem, "restore the files, or match only the common members")
                if extra:
                    raise odd
                catalog.holes.append((int(times[group[0]]), odd))
        order = np.concatenate(
            [g for g, found in zip(groups, sets, strict=True) if found == labels]
        )
    table = order.reshape(-1, len(labels) or 1)
    return Series(holdings, times[table[:, 0]], index[table], records[table], labels)
