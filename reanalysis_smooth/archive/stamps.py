"""Find a variable's time, wherever its model keeps it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reanalysis_smooth.archive import library
from reanalysis_smooth.config.pattern import date_tokens
from reanalysis_smooth.config.sources import TimeSettings
from reanalysis_smooth.fields import Array
from reanalysis_smooth.times.calendar import SECOND, Calendar, Ticks, calendar_name
from reanalysis_smooth.times.units import TimeUnits, default_units, parse_units

NEMO_DATE = "%Y%m%d.%H%M"
_CDO_DATE = "day as %Y%m%d.%f"
UNWRITTEN = np.iinfo(np.int64).min
_TIME_DIMS = ("time", "t", "time_counter", "ocean_time", "valid_time", "times", "record", "nt")
_PREFERRED = ("valid_time", "time_centered", "time_instant")
_BY_NAME = (
    "Times",
    "xtime",
    "xtime_startMonthly",
    "xtime_startDaily",
    "time",
    "ocean_time",
    "Time",
)
_HOW = (
    "say where the time is: time: NAME, time: {attribute: NAME, format: ...}, "
    "or a placeholder such as {time:%Y%m%d} in the path"
)


class NoTimeError(ValueError):
    """The arguments are the problem and the fix."""


@dataclass(frozen=True)
class Dating:
    """Where a variable's time is, and how it is spelt."""

    dim: str | None  # the data variable's time dimension
    name: str | None = None  # the time variable
    units: TimeUnits | None = None  # of that variable, if it holds plain numbers
    layout: str | None = None
    calendar: Calendar | None = None
    overruled: bool = False  # the time comes from elsewhere: the path or an attribute


def _text(attrs: dict[str, Any], name: str) -> str:
    return str(attrs.get(name, "")).strip(" \0")


def _is_text(source: Any) -> bool:
    return source.dtype is str or source.dtype.kind == "S"


def _record_dim(dataset: Any, variable: Any) -> str | None:
    dims = variable.dimensions
    named = [dim for dim in dims if dim.lower() in _TIME_DIMS]
    lone = [
        dim for dim in dims[:1] if dataset.dimensions[dim].isunlimited() and variable.shape[0] == 1
    ]
    return next(iter(named or lone), None)


def _candidates(dataset: Any, variable: Any) -> list[str]:
    stored = dataset.variables
    linked = str(getattr(variable, "coordinates", "")).split()
    preferred = [name for name in _PREFERRED if name in linked or name == "valid_time"]
    names = [*preferred, *variable.dimensions, *_BY_NAME[:4], *linked, *_PREFERRED, *_BY_NAME[4:]]
    return [name for name in dict.fromkeys(names) if name in stored and name != variable.name]


def locate(dataset: Any, variable: Any, settings: TimeSettings, fallback: str | None) -> Dating:
    """Choose the time variable. `fallback` is the calendar of dates that name none."""
    stored = dataset.variables
    if settings.name and settings.name not in stored:
        raise NoTimeError(f"it has no time variable '{settings.name}'", _HOW)
    unitless = None
    for name in [settings.name] if settings.name else _candidates(dataset, variable):
        source = stored[name]
        attrs = library.attributes(source)
        known = (
            bool(settings.name) or name in _BY_NAME or name.lower() in (*_TIME_DIMS, *_PREFERRED)
        )
        units = _text(attrs, "units")
        reference = _text(attrs, "standard_name") == "forecast_reference_time"
        if not (known or " since " in units or attrs.get("axis") == "T"):
            continue
        if reference and not settings.name and name not in variable.dimensions:
            continue
        layout = settings.format if not settings.attribute else None
        if (
            name == "time"
            and " since " not in units
            and not settings.units
            and ("z_inc_dateb" in stored or variable.name.startswith("bckin"))
        ):
            layout = layout or NEMO_DATE
        if units == _CDO_DATE and not settings.units:
            layout = _CDO_DATE
        dating = Dating(_dim_of(dataset, variable, source), name, layout=layout)
        calendar = settings.calendar or _text(attrs, "calendar") or _text(attrs, "calendar_type")
        if _is_text(source) or (layout and not (units.count(" since ") and not settings.name)):
            stated = calendar or getattr(dataset, "config_calendar_type", None)
            return replace(dating, calendar=_calendar(stated or fallback))
        if not (units or settings.units) and calendar and calendar_name(calendar) != "none":
            units = "days"  # DART leaves them out with some calendars
        try:
            if settings.units and not calendar:
                calendar = fallback or ""
            parsed = parse_units(settings.units or units, calendar or None)
        except ValueError as error:
            if " since " in units or settings.name or settings.units:
                fix = "give time: {units: ..., calendar: ...} for this source"
                raise NoTimeError(f"{name}: {error}", fix) from None
            continue
        dating = Dating(dating.dim, name, parsed, None, parsed.calendar)
        if units or settings.units or settings.name:
            return dating
        unitless = unitless or dating
    if unitless:
        return unitless
    raise NoTimeError(f"no time was found for '{variable.name}'", _HOW)


def _calendar(spelling: str | None) -> Calendar:
    name = calendar_name(spelling or "standard")
    return Calendar("standard" if name == "none" else name)


def _dim_of(dataset: Any, variable: Any, source: Any) -> str | None:
    own = [dim for dim in source.dimensions if dim in variable.dimensions]
    return own[0] if own else _record_dim(dataset, variable)


def overruled(dataset: Any, variable: Any, settings: TimeSettings, fallback: str | None) -> Dating:
    """The dating of a variable whose time is in the path or in an attribute."""
    dating = Dating(_record_dim(dataset, variable))
    with suppress(ValueError):
        dating = locate(dataset, variable, TimeSettings(name=settings.name), fallback)
    own = dating.calendar.name if dating.calendar and dating.calendar.dated else fallback
    return replace(dating, calendar=_calendar(settings.calendar or own), overruled=True)


def from_path(
    fields: dict[str, str], settings: TimeSettings, dates: Calendar
) -> tuple[int, TimeUnits]:
    if "time" not in fields:
        return dates.from_fields(fields), default_units(dates)
    return _from_number(np.array([float(fields["time"])]), settings, dates)


def _from_number(value: Array, settings: TimeSettings, dates: Calendar) -> tuple[int, TimeUnits]:
    units = parse_units(settings.units or "", settings.calendar or dates.name)
    return int(units.decode(value)[0][0]), units


def from_attribute(dataset: Any, settings: TimeSettings, dates: Calendar) -> tuple[int, TimeUnits]:
    attrs, names = library.attributes(dataset), settings.attribute or ()
    if absent := [name for name in names if name not in attrs]:
        raise NoTimeError(f"it has no global attribute '{absent[0]}'", _HOW)
    values = [np.ravel(attrs[name])[0] for name in names]
    if len(values) > 1:
        return dates.ticks(*(int(float(value)) for value in values[:4])), default_units(dates)
    if settings.units:
        return _from_number(np.array(values, np.float64), settings, dates)
    return dates.parse(_spelt(values[0], settings.format), settings.format), default_units(dates)


def _spelt(value: Any, layout: str | None) -> str:
    """A stored date as text. A number gets the digits that its layout expects."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str):
        return value
    if isinstance(value, np.float32) and value > 2**24:
        raise ValueError(f"float32 cannot hold a date such as {value:.0f} exactly")
    widths = {"Y": 4, "j": 3, "text": 1}
    whole, _, fraction = (layout or "").partition(".")
    digits = [sum(widths.get(t.kind, 2) for t in date_tokens(part)) for part in (whole, fraction)]
    return f"{float(value):0{digits[0] + digits[1] + bool(fraction)}.{digits[1]}f}"


def read_times(dataset: Any, dating: Dating) -> tuple[Ticks, int]:
    """Every record's time, UNWRITTEN where it has none yet, and their precision."""
    source = dataset.variables[dating.name]
    values = library.values(source)
    if values.dtype == "S1" and values.ndim:
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")
    values = values.ravel()
    times = np.full(len(values), UNWRITTEN)
    if values.dtype.kind in "fiu":
        attrs = library.attributes(source)
        fill = attrs.get("_FillValue", library.default_fill(values.dtype))
        written = (values != fill) & np.isfinite(values)
        if values.dtype == np.int64:
            written &= values != np.iinfo(np.int64).min  # xarray's NaT
        if "scale_factor" in attrs or "add_offset" in attrs:
            values = values * np.float64(attrs.get("scale_factor", 1)) + attrs.get("add_offset", 0)
    else:
        written = np.array([bool(value.strip()) for value in values], bool)
    if dating.units:
        times[written], error = dating.units.decode(values[written])
        return times, error
    assert dating.calendar
    times[written] = [_date(value, dating.layout, dating.calendar) for value in values[written]]
    return times, 0


def _date(value: Any, layout: str | None, calendar: Calendar) -> int:
    if layout != _CDO_DATE:
        return calendar.parse(_spelt(value, layout), layout)
    day, fraction = divmod(value, 1)
    return _date(day, "%Y%m%d", calendar) + round(fraction * 86400) * SECOND
