"""Group files that differ only in their numbers, and write a path pattern for each group."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reanalysis_smooth.archive import library, stamps
from reanalysis_smooth.config.pattern import escape, natural_order
from reanalysis_smooth.config.sources import TimeSettings
from reanalysis_smooth.errors import DataError

_MEMBER = re.compile(r"(?<![a-z])(?:member|mem|ens|mbr)[._-]?([0-9]+)", re.I)
_DATE = re.compile(
    r"(?<![0-9])(?P<Y>[12][0-9]{3})(?:[-_/]|m)?(?P<m>0[1-9]|1[0-2])(?:(?:[-_/]|d)?(?P<d>[0-2][0-9]|3[01])"
    r"(?:[-_/.T]?(?P<H>[01][0-9]|2[0-3])(?:[:_]?(?P<M>[0-5][0-9])(?:[:_]?(?P<S>[0-5][0-9]))?)?)?)?(?![0-9])"
)


@dataclass(frozen=True)
class Stored:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    floating: bool
    dated: bool
    attrs: dict[str, Any]


class Family:
    """Files with one name but for its numbers."""

    def __init__(self, paths: list[str]) -> None:
        self.paths = paths
        self.first = paths[0]
        self.variables: dict[str, Stored] = {}
        self.copies: list[str] = []  # classic DART's labels
        with library.reading(self.first) as dataset:
            self.attrs = library.attributes(dataset)
            for name, variable in dataset.variables.items():
                attrs = library.attributes(variable)
                floating = variable.dtype in ("f4", "f8", ">f4", ">f8") or "scale_factor" in attrs
                self.variables[name] = Stored(
                    variable.dimensions,
                    variable.shape,
                    floating,
                    _is_dated(dataset, variable),
                    attrs,
                )
            if "CopyMetaData" in dataset.variables:
                labels = dataset["CopyMetaData"][:]
                self.copies = [
                    row.tobytes().decode(errors="replace").strip(" \0") for row in labels
                ]

    @cached_property
    def words(self) -> list[str]:
        """The words of the file's name, then those of the nearest folder that is not a date."""
        *folders, name = (re.findall("[a-z]+", part) for part in self.first.lower().split("/"))
        return [*name, "/", *next(filter(None, reversed(folders)), [])]

    @property
    def member(self) -> re.Match[str] | None:
        start = len(os.path.dirname(os.path.dirname(self.first)))
        return next(reversed(list(_MEMBER.finditer(self.first, start))), None)

    def pattern(self, needs_time: bool) -> tuple[str, bool]:
        """A pattern for these files and later ones, and whether its time is a bare number."""
        runs = list(re.finditer("[0-9]+", self.first))
        numbers = zip(*(re.findall("[0-9]+", path) for path in self.paths), strict=True)
        varying = [run for run, values in zip(runs, numbers, strict=True) if len(set(values)) > 1]
        spans: dict[tuple[int, int], str] = {}
        if member := self.member:
            spans[member.span(1)] = (
                f"{{member:0{len(member[1])}d}}" if member[1][0] == "0" else "{member}"
            )
        free = [run for run in runs if run.span() not in spans]
        varying = [run for run in varying if run.span() not in spans]
        # Numbers far up the path name the experiment, unless they are seen to change.
        near = len("/".join(self.first.split("/")[:-5]))
        near = min([near, *(run.start() for run in varying)])
        dates = [
            d
            for d in _DATE.finditer(self.first, near)
            if not varying
            or any(d.start() <= r.start() < d.end() for r in varying)
            or "/" not in self.first[d.end() :]
        ]
        bare = False
        if dates:
            date = max(dates, key=lambda found: sum(map(bool, found.groups())))
            fields = [(date.span(name), name) for name, text in date.groupdict().items() if text]
            layout, position = "", date.start()
            for (start, end), name in fields:
                layout, position = f"{layout}{self.first[position:start]}%{name}", end
            if needs_time:
                spans[date.span()] = f"{{time:{layout}}}"
            else:
                varying += [run for run in free if date.start() <= run.start() < date.end()]
            varying += [run for d in dates for run in free if d.start() <= run.start() < d.end()]
            hour = re.compile(r"t([0-9]{2})z").search(self.first, date.end())
            varying += [run for run in free if hour and run.span() == hour.span(1)]
        else:
            folders = len("/".join(self.first.split("/")[:-3]))
            counted = [
                run
                for run in free
                if re.search(r"(cycle|day|step)[._-]?$", self.first[folders : run.start()])
            ]
            varying = varying or counted[-1:]
            if needs_time and varying:
                spans[varying[0].span()], bare = "{time}", True
        for run in varying:
            if not any(start <= run.start() < end for start, end in spans):
                spans[run.span()] = "?" * len(run[0]) if dates else "*"
        pieces, position = [], 0
        for (start, end), text in sorted(spans.items()):
            pieces += [escape(self.first[position:start]), text]
            position = end
        return "".join([*pieces, escape(self.first[position:])]), bare


def _is_dated(dataset: Any, variable: Any) -> bool:
    try:
        dating = stamps.locate(dataset, variable, TimeSettings(), None)
    except ValueError:
        return False
    return not dating.units or bool(dating.units.text)


def gather(arguments: list[str]) -> list[Family]:
    """Families of the NetCDF files among these files and below these folders."""
    paths = set()
    for argument in map(os.path.abspath, arguments):
        if not os.path.exists(argument):
            raise DataError(f"{argument} does not exist", "give the archive's files or folders")
        below = (
            os.path.join(folder, name)
            for folder, _, names in os.walk(argument)
            for name in names
            if name[0] != "."
        )
        paths |= set(below) if os.path.isdir(argument) else {argument}
    groups: dict[str, list[str]] = {}
    for path in sorted(paths, key=natural_order):
        groups.setdefault(re.sub("[0-9]+", "0", path), []).append(path)
    families = [Family(group) for group in groups.values() if library.is_netcdf(group[0])]
    if not families:
        raise DataError(
            f"{arguments[0]}: no NetCDF file was found", "give the archive's files or folders"
        )
    return [family for family in families if "rsmooth_fingerprint" not in family.attrs] or families
