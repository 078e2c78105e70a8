"""A file's metadata, copied out so that the file can be closed."""

import copy
import math
import os
import pickle
import re
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from reanalysis_smooth.archive import classic, library
from reanalysis_smooth.config.pattern import Found
from reanalysis_smooth.errors import DataError
from reanalysis_smooth.fields import Array, axis_kind

# Attributes that name other variables, which an output must then hold too.
REFERENCES = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
)
_SMALL = 8192  # values of a companion that are kept with the header
_TIME_COMPANIONS = ("Times", "xtime", "XTIME", "loc1d")


@dataclass(frozen=True, eq=False)
class Variable:
    """Equal variables of different files are one object, so identity is a cheap comparison."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    attrs: dict[str, Any]
    chunks: tuple[int, ...] | None
    level: int  # of deflate; 1 for any other compressor
    shuffle: bool
    values: Array | None

    @property
    def numeric(self) -> bool:
        return isinstance(self.dtype, np.dtype) and self.dtype.kind in "fiu"

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute, "")).strip(" \0")


@dataclass(frozen=True)
class Header:
    attrs: dict[str, Any]
    unlimited: frozenset[str]
    variables: dict[str, Variable]
    companions: dict[str, tuple[str, ...]]  # the coordinates and the like of each data variable


_known: WeakValueDictionary[bytes, Variable] = WeakValueDictionary()


def referenced(attrs: dict[str, Any], attribute: str) -> list[str]:
    words = str(attrs.get(attribute, "")).replace(":", ": ").split()
    if attribute == "grid_mapping":
        return [word.rstrip(":") for word in words]
    return [word for word in words if not word.endswith(":")]


def describe(source: Any, with_values: bool) -> Variable:
    shape, chunking = source.shape, source.chunking()
    chunks = tuple(chunking) if isinstance(chunking, list) else None
    level, shuffle = 0, False
    if chunks:
        filters = source.filters()
        other = any(filters.get(name) for name in ("szip", "zstd", "bzip2", "blosc"))
        level = filters["complevel"] if filters["zlib"] else int(other)
        shuffle = bool(filters["shuffle"] or other)
    small = with_values and (len(shape) < 2 or math.prod(shape) <= _SMALL)
    values = library.values(source) if small else None
    attrs = library.attributes(source)
    parts = (source.name, source.dimensions, shape, source.dtype, attrs, chunks, level, shuffle)
    if len(shape) == 1 and shape[0] > _SMALL:
        return Variable(*parts, values)
    return _known.setdefault(pickle.dumps((parts, values)), Variable(*parts, values))


def read_header(dataset: Any, names: Iterable[str], times: Iterable[str] = ()) -> Header:
    """Describe the named variables, and those that locate them in space and time."""
    stored = dataset.variables
    variables = {name: describe(stored[name], False) for name in names}
    companions = {}
    # Many models leave their coordinates unlinked, so they are known by name too.
    unlinked = [
        name
        for name in stored
        if name not in variables
        and (name in _TIME_COMPANIONS or _names_an_axis(name, stored[name]))
    ]
    for name, variable in list(variables.items()):
        dims = set(variable.dims)
        queue = [*variable.dims, *times]
        queue += [other for key in REFERENCES for other in referenced(variable.attrs, key)]
        queue += [other for other in unlinked if _spanned(stored[other]) <= dims]
        found: list[str] = []
        for other in queue:
            if other in found or other not in stored or other == name:
                continue
            if other not in variables:
                variables[other] = describe(stored[other], True)
            found.append(other)
            queue += [
                more for key in REFERENCES for more in referenced(variables[other].attrs, key)
            ]
        companions[name] = tuple(found)
    unlimited = frozenset(name for name, dim in dataset.dimensions.items() if dim.isunlimited())
    return Header(library.attributes(dataset), unlimited, variables, companions)


def _names_an_axis(name: str, source: Any) -> bool:
    kind = axis_kind(name, {})
    if kind == "depth":
        return source.ndim == 1 and bool(re.fullmatch(r"nav_lev|depth\w?", name))
    return kind is not None and source.ndim > 0


def _spanned(source: Any) -> set[str]:
    return set(source.dimensions[:-1] if source.dtype == "S1" else source.dimensions)


class InputFile:
    """A file as it was when the archive was scanned."""

    __slots__ = (
        "_header",
        "identity",
        "mean_name",
        "modified",
        "name",
        "names",
        "path",
        "size",
        "times",
    )

    def __init__(self, found: Found) -> None:
        self.path, self.name, self.mean_name = found.path, found.name, found.mean_name
        try:
            status = os.stat(self.path)
            if not stat.S_ISREG(status.st_mode):
                raise ValueError("it is not a regular file")
            classic.read_placements(self.path)
        except (OSError, ValueError) as error:
            raise library.unreadable(self.path, error) from None
        self.size, self.modified = status.st_size, status.st_mtime_ns
        self.identity = (status.st_dev, status.st_ino)
        self.names: tuple[str, ...] = ()  # the data variables that are read
        self.times: tuple[str, ...] = ()  # the variables that date them
        self._header: Header | None = None

    def narrowed(self, name: str) -> "InputFile":
        """The same file, for reading one variable."""
        other = copy.copy(self)
        other.names, other._header = (name,), None
        return other

    def describe(self, dataset: Any) -> None:
        self._header = read_header(dataset, self.names, self.times)

    @property
    def header(self) -> Header:
        """Read on first use, because a rerun with nothing to do needs none."""
        if self._header is None:
            with library.reading(self.path) as dataset:
                self.check_unchanged()
                self.describe(dataset)
        assert self._header
        return self._header

    def check_unchanged(self, descriptor: int | None = None) -> None:
        try:
            status = os.stat(self.path if descriptor is None else descriptor)
            if (status.st_size, status.st_mtime_ns) == (self.size, self.modified):
                return
        except FileNotFoundError:
            pass
        raise DataError(
            f"{self.path}: it changed while it was being read",
            "run again once it is complete; no output was made from the mixture",
        )
