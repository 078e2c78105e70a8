"""Every config key, with its kind and meaning."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from reanalysis_smooth.config.document import canonical
from reanalysis_smooth.config.duration import Duration, Radius
from reanalysis_smooth.config.methods import METHODS
from reanalysis_smooth.config.particles import Model, Noise
from reanalysis_smooth.config.pattern import Pattern
from reanalysis_smooth.config.schema import (
    FLAG,
    TEXT,
    Converted,
    Either,
    Kind,
    Many,
    OrNull,
    Scalar,
    Section,
    Table,
    choice,
    key,
    number,
)
from reanalysis_smooth.config.scoring import Tune
from reanalysis_smooth.config.sources import PATHS, SOURCE, Source
from reanalysis_smooth.errors import ConfigError, RsmoothError


def duration(zero: bool = False, cycles: bool = True) -> Scalar:
    def convert(text: str) -> Duration:
        value = Duration.parse(text)
        if value.amount < 0 or (value.amount == 0 and not zero):
            raise ValueError("give a length that is " + ("not negative" if zero else "positive"))
        if value.unit == "cycle" and not cycles:
            raise ValueError("give it as a time, such as '1 day'")
        return value

    return Scalar(convert, ("string", "number"))


@dataclass(frozen=True)
class Profile:
    """Values that are linear between points of one coordinate, and constant outside them."""

    coordinate: str
    points: tuple[float, ...]
    values: tuple[Any, ...]
    first: Any  # as written, for variables without the coordinate


def _profile(table: dict[str, dict[str, Any]]) -> Profile:
    shape = "write a profile as {depth: {0: 0.6, 1000: 0.9}}"
    if len(table) != 1 or not all(table.values()):
        raise ValueError(shape)
    ((coordinate, entries),) = table.items()
    by_point = {number().convert(point): value for point, value in entries.items()}
    if len(by_point) < len(entries):
        raise ValueError("give each coordinate value once")
    points = tuple(sorted(by_point))
    values = tuple(by_point[point] for point in points)
    return Profile(coordinate, points, values, next(iter(entries.values())))


def _varying(kind: Kind) -> Kind:
    def pick(value: Any) -> int:
        return 0 if not isinstance(value, dict) else 1 + ("files" in map(canonical, value))

    return Either((kind, Converted(Table(Table(kind)), _profile), SOURCE), pick)


@dataclass(frozen=True)
class Rate:
    gamma: float | Profile | Source | None = key(
        _varying(number(0, 1)),
        "the share of an increment that survives one cycle back, from 0 to 1: a number, a "
        "profile `{depth: {0: 0.6, 1000: 0.9}}`, or a field `{files: gamma.nc, names: gamma}`",
    )
    per: Duration | None = key(duration(), "the time that `gamma` refers to, if not one cycle")
    tau: Duration | Profile | Source | None = key(
        _varying(duration()), "the e-folding time, in place of `gamma`; also a profile or a field"
    )
    adaptive: bool = key(
        FLAG, "let the variances set the decay (`menks`); `gamma` then defaults to 0.93", False
    )

    def __post_init__(self) -> None:
        if self.gamma is not None and self.tau is not None:
            raise ConfigError("both gamma and tau are given", "keep one of them")
        if self.per and self.gamma is None:
            raise ConfigError("per is given without gamma", "add gamma, or remove per")

    @property
    def given(self) -> bool:
        return self.gamma is not None or self.tau is not None or self.adaptive


@dataclass(frozen=True)
class Decay(Rate):
    variables: dict[str, Rate] = key(
        Table(Section(Rate)), "the same keys for one variable, replacing the general ones", {}
    )

    def of(self, variable: str) -> Rate:
        return self.variables.get(variable, self)


@dataclass(frozen=True)
class Period:
    start: str | None = key(TEXT, "the first time: a date, or a number on an axis without dates")
    end: str | None = key(TEXT, "the last time; a bare date includes that day")


@dataclass(frozen=True)
class Bias:
    remove: str = key(
        choice("none", "mean", "monthly"), "`none`, `mean` or `monthly`", "none", True
    )
    period: Period | None = key(Section(Period), "`start` and `end` of the increments to average")

    def __post_init__(self) -> None:
        if self.period and self.remove == "none":
            raise ConfigError("a period is given, but nothing is removed", "set remove: mean")


def _bounds(ends: tuple[float | None, ...]) -> tuple[float | None, ...]:
    if len(ends) != 2 or (ends[0] is not None and ends[1] is not None and ends[0] > ends[1]):
        raise ValueError("write [lowest, highest], with null for an open end")
    return ends


@dataclass(frozen=True)
class Grid:
    files: tuple[Pattern, ...] = key(PATHS, "files with the coordinates, mask or levels", ())
    mask: str | dict[str, str] | None = key(
        Either((TEXT, Table(TEXT))), "the mask, 0 where dry: a name, or one for each variable"
    )
    levels: str | None = key(TEXT, "the variable that counts each column's wet levels")
    periodic: tuple[str, ...] = key(Many(TEXT), "the dimensions that wrap round", ())
    dims: dict[str, str] = key(
        Table(TEXT), "what these files' dimensions are called in the analysis", {}
    )

    def __post_init__(self) -> None:
        if self.mask and self.levels:
            raise ConfigError("both mask and levels are given", "keep one of them")
        if (self.mask or self.levels) and not self.files:
            raise ConfigError("files is missing", "name the file that holds the mask or levels")


@dataclass(frozen=True)
class Localisation:
    radius: Radius = key(
        Scalar(Radius.parse, ("string", "number")),
        "where the taper reaches 0: `500 km`, or a number of grid points",
        required=True,
    )
    stride: int = key(number(1, 1e6, True), "solve at every n-th column and interpolate", 1)


def _output_path(text: str, base: str) -> Pattern:
    pattern = Pattern.parse(text, base, globs=False)
    if pattern.kinds and text.endswith("/"):
        raise ValueError("a path with placeholders names files; end it with a name such as out.nc")
    return pattern


def _compression(text: str) -> int:
    if not re.fullmatch("none|0?[0-9]", canonical(text)):
        raise ValueError("write none, or a deflate level from 1 to 9")
    return 0 if canonical(text) == "none" else int(text)


def _attributes(table: dict[str, str]) -> dict[str, str]:
    for name in table:
        if not re.fullmatch(r"[^\W_][^/\0-\x1f]{0,200}", name) or name != name.strip():
            raise ValueError(f"'{name}' is no attribute name; start with a letter, and avoid /")
        if name == "history" or name.startswith("rsmooth_"):
            raise ValueError(f"rsmooth writes '{name}' itself; choose another name")
    return table


@dataclass(frozen=True)
class Output:
    path: Pattern = key(
        Scalar(_output_path, is_path=True),
        "a folder that mirrors the analysis files, one `.nc` file, or a path with placeholders",
        required=True,
    )
    members: bool | None = key(FLAG, "`false` writes an ensemble's mean and `<name>_sd` only")
    increment: bool = key(FLAG, "also write `<name>_increment`, smoothed minus analysis", False)
    compression: int | None = key(
        Scalar(_compression, ("string", "integer")),
        "`none` or a deflate level; by default that of the analysis files",
    )
    attributes: dict[str, str] = key(
        Converted(Table(TEXT), _attributes), "global attributes to add, as text", {}
    )


def _variables(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("list each variable once")
    return names


@dataclass(frozen=True)
class Config:
    method: str = key(choice(*METHODS, mks="menks"), "the smoother", required=True)
    variables: tuple[str, ...] = key(
        Converted(Many(TEXT), _variables), "what to smooth; also the output's names", (), True
    )
    inputs: dict[str, Source] = key(
        Table(SOURCE, keywords=True), "a source for each role", {}, True
    )
    output: Output = key(Section(Output, "path"), "where to write", required=True)
    cycle: Duration | None = key(
        duration(cycles=False),
        "the time between assimilations; by default the commonest gap between increments",
    )
    decay: Decay | None = key(Section(Decay), "how an increment's weight falls with time")
    lag: Duration | None = key(
        duration(zero=True), "how far ahead increments count: cycles, or a duration"
    )
    horizon: Duration | None = key(
        duration(zero=True), "how far ahead a partial run reads; by default as far as matters"
    )
    period: Period = key(Section(Period), "which times to write", Period())
    gaps: str = key(choice("error", "allow"), "whether a missing cycle is an `error`", "error")
    own_increment: float = key(
        number(0, 1), "the share of a time's own increment that its analysis lacks", 0.0
    )
    bias: Bias = key(Section(Bias, "remove"), "what to take off the increments first", Bias())
    bounds: dict[str, tuple[float | None, float | None]] = key(
        Table(Converted(Many(OrNull(number())), _bounds)),
        "clips what is written: `{siconc: [0, 1]}`, with `null` for an open end",
        {},
    )
    grid: Grid = key(Section(Grid), "what the data files lack", Grid())
    inflation: float = key(
        number(1e-3, 1e3),
        "the inflation of the analysis anomalies that the transforms include",
        1.0,
    )
    window_shift: int = key(number(1, 1e9, True), "cycles by which the lag window moves", 1)
    ridge: float = key(number(0), "the regularisation, relative to the mean eigenvalue", 0.1)
    localisation: Localisation | None = key(Section(Localisation), "the horizontal taper")

    window: Duration | None = key(
        duration(), "the length of each window; by default the whole archive"
    )
    update: str = key(
        choice("global", "sequential"),
        "`global`, or `sequential`: one observation time after another",
        "global",
    )
    observed: str | None = key(TEXT, "the variable that is interpolated to `positions`")
    ancestors_from: int = key(
        number(0, 1, True), "the first particle's number in `ancestors`: 0 or 1", 0
    )
    model: Model | None = key(
        Scalar(Model.parse, is_path=True),
        "the drift, as `file.py:function` or `module:function`; **this runs code**",
    )
    noise: Noise | None = key(
        Section(Noise, "variance"), "the model's noise, unless the role `model_error` gives it"
    )
    time_unit: Duration | None = key(
        duration(cycles=False), "the model's unit of time; needed where the archive has dates"
    )
    paths: int = key(number(1, 1e9, True), "paths for each pair of particles", 100)
    steps: int = key(number(1, 1e6, True), "Euler steps from one observation time to the next", 20)
    write_every: int = key(number(1, 1e6, True), "write every n-th of those steps, and the last", 1)
    seed: int = key(number(0, 2**53, True), "fixes the random paths", 0)
    tune: Tune = key(Section(Tune), "what `rsmooth tune` tries; `run` passes over it", Tune())

    name: str = "config"
    places: dict[str, str] = field(default_factory=dict)

    @property
    def adaptive(self) -> bool:
        return bool(self.decay and any(self.decay.of(name).adaptive for name in self.variables))

    def at(self, dotted: str) -> str:
        """Where a key was written, as the start of a message."""
        while dotted and dotted not in self.places:
            dotted = dotted.rpartition(".")[0]
        return self.places.get(dotted, self.name)

    @contextmanager
    def converting(self, dotted: str) -> Iterator[None]:
        """Blame a key for a ValueError, which comes when its value meets the archive's time axis."""
        try:
            yield
        except RsmoothError:
            raise
        except ValueError as error:
            problem = f"{self.at(dotted)}: {dotted}: it does not suit the archive's time axis"
            raise ConfigError(problem, str(error)) from None
