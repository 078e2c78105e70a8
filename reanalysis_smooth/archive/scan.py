"""Open each file of a source once, and note which variables and times it holds."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from reanalysis_smooth.archive import library, stamps
from reanalysis_smooth.archive.header import InputFile, Variable
from reanalysis_smooth.archive.stamps import Dating
from reanalysis_smooth.config.pattern import Found, natural_order
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import DataError, checkpoint, listing, suggestion, warn
from reanalysis_smooth.times.calendar import Ticks
from reanalysis_smooth.times.units import TimeUnits, default_units

if TYPE_CHECKING:
    from reanalysis_smooth.archive.view import View


class AbsentError(DataError):
    """A file holds none of the variables that are looked for."""


@dataclass(eq=False, slots=True)
class Holding:
    """One variable in one file."""

    file: InputFile
    key: str  # what the config calls it
    name: str  # what the file calls it
    member: int  # from the path, or -1
    dating: Dating
    units: TimeUnits | None  # in which its time was given; None if it has no time
    times: Ticks
    records: Ticks
    error: int = 0
    view: "View | None" = None

    @property
    def variable(self) -> Variable:
        return self.file.header.variables[self.name]


@dataclass
class Scanner:
    role: str
    source: Source
    # Sets of {key: stored name}. Fields have one set; a table takes the first that is there.
    choices: Sequence[Mapping[str, str]]
    calendar: str | None = None  # for dates that name none
    timeless: bool = False  # a lone file may have no time
    thorough: bool = False  # read headers now, as they will all be needed
    _shared: dict[Any, Any] = field(default_factory=dict)

    def find(self) -> list[Found]:
        names = [name for choice in self.choices for pair in choice.items() for name in pair]
        found: dict[str, Found] = {}
        for pattern in self.source.files:
            try:
                matches = pattern.find(list(dict.fromkeys(names)))
            except OSError as error:
                raise library.unreadable(error.filename or pattern.root, error) from None
            if not matches:
                folder = pattern.root or "."
                there = sorted(os.listdir(folder)) if os.path.isdir(folder) else None
                state = "does not exist" if there is None else f"holds {listing(there, 4)}"
                raise DataError(
                    f"{self.role}: no file matches '{pattern.text}'; the folder {folder} {state}",
                    "correct the pattern; paths are relative to the config file",
                )
            found |= {os.path.abspath(match.path): match for match in matches}
        return list(found.values())

    def scan(self) -> list[Holding]:
        found = self.find()
        newest = max((match.cycle_name for match in found), key=natural_order)
        lone = len(found) == 1
        results: list[tuple[Found, list[Holding]]] = []
        unfinished: list[DataError] = []
        for match in found:
            checkpoint()
            try:
                results.append((match, self._scan_file(match, True, lone)))
            except (library.UnreadableError, AbsentError) as error:
                if match.cycle_name != newest or not os.access(match.path, os.R_OK):
                    raise
                unfinished.append(error)
        if unfinished and not any(match.cycle_name != newest for match, _ in results):
            raise unfinished[0]
        for problem in unfinished[:3]:
            warn(f"{problem.problem}; as the newest file, it is left for the next run")
        if any(len(holding.times) > 1 for _, holdings in results for holding in holdings):
            # A path cannot date many records, so here it only names the file.
            results = [
                (match, self._scan_file(match, False, lone))
                if holdings[0].dating.overruled and not self.source.time.attribute
                else (match, holdings)
                for match, holdings in results
            ]
        return [holding for _, holdings in results for holding in holdings]

    def _scan_file(self, match: Found, use_path: bool, lone: bool) -> list[Holding]:
        file = InputFile(match)
        with library.reading(file.path) as dataset:
            present = self._present(dataset, match)
            cache: dict[Any, Any] = {}
            try:
                holdings = [
                    self._hold(dataset, file, match, key, name, use_path, lone, cache)
                    for key, name in present.items()
                ]
            except DataError:
                raise
            except (ValueError, OverflowError) as error:
                fix = error.args[1] if isinstance(error, stamps.NoTimeError) else None
                fix = fix or f"correct inputs.{self.role}.time: its format, units or calendar"
                raise DataError(f"{file.path}: {error.args[0]}", fix) from None
            file.names = self._share(tuple(present.values()))
            file.times = self._share(tuple({h.dating.name for h in holdings if h.dating.name}))
            if self.thorough:
                file.describe(dataset)
        return holdings

    def _share(self, value: Any) -> Any:
        return self._shared.setdefault(value, value)

    def _present(self, dataset: Any, match: Found) -> dict[str, str]:
        stored, named = dataset.variables, match.fields.get("variable")
        for choice in self.choices:
            here = {k: n for k, n in choice.items() if n in stored and named in (None, k, n)}
            if here:
                self.choices = [choice]
                return here
        name = next((n for k, n in self.choices[0].items() if named in (None, k, n)), "")
        raise self.absent(match.path, name)

    def absent(self, path: str, name: str) -> AbsentError:
        with library.reading(path) as dataset:
            stored = list(dataset.variables)
        return AbsentError(
            f"{path}: the {self.role} variable '{name}' is not there; "
            f"the file holds {listing(stored, 12)}",
            f"{suggestion(name, stored)}Set inputs.{self.role}.names, or narrow the pattern",
        )

    def _hold(
        self,
        dataset: Any,
        file: InputFile,
        match: Found,
        key: str,
        name: str,
        use_path: bool,
        lone: bool,
        cache: dict[Any, Any],
    ) -> Holding:
        variable = dataset.variables[name]
        # Variables with the same dimensions and coordinates are dated alike.
        likeness = (variable.dimensions, getattr(variable, "coordinates", None))
        if likeness not in cache:
            cache[likeness] = self._date(dataset, variable, match, use_path, lone)
        dating, units, times, error = cache[likeness]
        records = np.arange(len(times))
        if dating.dim in self.source.select:
            chosen = self.source.select[dating.dim]
            records = records[
                chosen if isinstance(chosen, slice) else slice(chosen, chosen + 1 or None)
            ]
        written = times[records] != stamps.UNWRITTEN
        if not written.all():
            if written[written.argmin() :].any():
                raise ValueError(f"record {records[written.argmin()]} has no time")
            warn(f"{file.path}: its last record has no time yet; it is left for the next run")
            records = records[written]
        if not len(times):
            raise library.unreadable(file.path, "it holds no record")
        member = int(match.fields.get("member", -1))
        return Holding(
            file, key, name, member, self._share(dating), units, times[records], records, error
        )

    def _date(
        self, dataset: Any, variable: Any, match: Found, use_path: bool, lone: bool
    ) -> tuple[Dating, TimeUnits | None, Ticks, int]:
        settings = self.source.time
        in_path = use_path and bool(match.fields.keys() - {"member", "variable"})
        if in_path or settings.attribute:
            dating = stamps.overruled(dataset, variable, settings, self.calendar)
            assert dating.calendar
            count = len(dataset.dimensions[dating.dim]) if dating.dim else 1
            if count <= 1:
                if in_path:
                    time, units = stamps.from_path(match.fields, settings, dating.calendar)
                else:
                    time, units = stamps.from_attribute(dataset, settings, dating.calendar)
                return dating, units, np.array([time] * count, np.int64), 0
            if settings.attribute:
                raise ValueError(f"one attribute cannot date its {count} records")
        constant = Dating(None), None, np.zeros(1, np.int64), 0
        try:
            dating = stamps.locate(dataset, variable, settings, self.calendar)
        except stamps.NoTimeError:
            if self.timeless and lone:
                return constant
            raise
        if self.timeless and lone and not dating.dim:
            return constant
        times, error = stamps.read_times(dataset, dating)
        count = len(dataset.dimensions[dating.dim]) if dating.dim else 1
        if len(times) != count:
            raise stamps.NoTimeError(
                f"'{variable.name}' has {count} records, but '{dating.name}' has {len(times)} "
                "times",
                f"name its time variable with inputs.{self.role}.time",
            )
        assert dating.calendar
        return dating, dating.units or default_units(dating.calendar), times, error
