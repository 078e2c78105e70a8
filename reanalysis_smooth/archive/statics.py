"""Inputs that have no time: a grid's coordinates and mask, and maps of decay."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from reanalysis_smooth.archive import library
from reanalysis_smooth.archive.header import InputFile
from reanalysis_smooth.archive.matching import Reference
from reanalysis_smooth.archive.scan import Holding, Scanner
from reanalysis_smooth.archive.stamps import Dating
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import DataError, listing, suggestion
from reanalysis_smooth.fields import Array


@dataclass
class Statics:
    """The files of one timeless source. `key` is where the config names them."""

    key: str
    source: Source
    names: Sequence[str] = ()  # for {variable} in the paths
    files: list[InputFile] = field(default_factory=list)
    contents: dict[str, list[InputFile]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for match in Scanner(self.key, self.source, [{n: n for n in self.names}]).find():
            file = InputFile(match)
            with library.reading(file.path) as dataset:
                file.names = tuple(dataset.variables)
            self.files.append(file)
            for name in file.names:
                self.contents.setdefault(name, []).append(file)

    def holding(self, name: str, number: int = 0) -> Holding:
        if name not in self.contents:
            raise DataError(
                f"{self.files[0].path}: '{name}' is not there; the file holds "
                f"{listing(self.contents, 12)}",
                f"{suggestion(name, self.contents)}Correct {self.key}",
            )
        file, zero = self.contents[name][number].narrowed(name), np.zeros(1, np.int64)
        return Holding(file, name, name, -1, Dating(None), None, zero, zero)

    def read(
        self,
        name: str,
        reference: Reference,
        dtype: type = np.float64,
        select: dict[str, int | slice] | None = None,
    ) -> Array:
        """A variable's values, shaped to broadcast to the field. It may be on the whole grid."""
        source = replace(self.source, select=select) if select else self.source
        if reference.whole is not reference:
            with suppress(DataError):
                return reference.selected(self._read(name, reference.whole, dtype, source))
        return self._read(name, reference, dtype, source)

    def _read(self, name: str, reference: Reference, dtype: type, source: Source) -> Array:
        def values(holding: Holding) -> Array:
            view = reference.bind_partial(holding, source, self.key)
            out: Array = np.empty((1, view.members, *view.shape), dtype)
            view.read(
                reference.storage, holding, range(1), tuple(slice(0, n) for n in view.shape), out
            )
            return out[0, 0, ...]

        first = values(self.holding(name))
        for number, file in enumerate(self.contents[name][1:], 1):
            if not np.array_equal(values(self.holding(name, number)), first, equal_nan=True):
                raise DataError(
                    f"{file.path}: '{name}' differs from that in {self.contents[name][0].path}",
                    f"give {self.key} one file with it; it cannot change in time",
                )
        return first
