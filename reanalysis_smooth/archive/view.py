"""A stored variable seen as (time, member, *field), whatever its own order and direction."""

from dataclasses import dataclass

import numpy as np

from reanalysis_smooth.archive.coding import Coding, InfiniteError
from reanalysis_smooth.archive.scan import Holding
from reanalysis_smooth.archive.storage import Storage
from reanalysis_smooth.errors import DataError
from reanalysis_smooth.fields import Array, Box


@dataclass(frozen=True)
class View:
    picks: tuple[range, ...]  # the positions used along each stored axis; descending if flipped
    axes: tuple[int | None, ...]  # the stored axis behind time, member and each field dimension
    coding: Coding
    dims: tuple[str, ...]  # the field dimensions' names

    @property
    def members(self) -> int:
        return 1 if self.axes[1] is None else len(self.picks[self.axes[1]])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.picks[axis]) for axis in self.axes[2:])

    def read(
        self,
        storage: Storage,
        holding: Holding,
        records: range,
        box: Box,
        out: Array,
        missing: float = np.nan,
        keep: bool = False,
    ) -> None:
        """Fill `out`, of shape (records, members, *box), with physical values."""
        picks = list(self.picks)
        if self.axes[0] is not None:
            picks[self.axes[0]] = records
        for axis, part in zip(self.axes[2:], box, strict=True):
            if axis is not None:
                picks[axis] = picks[axis][part]
        target = self._as_stored(out, picks)
        hull = tuple(slice(min(p[0], p[-1]), max(p[0], p[-1]) + 1) for p in picks)
        dense = all(abs(pick.step) == 1 for pick in picks)
        if dense and target.dtype == self.coding.stored:
            raw = target
        else:
            raw = np.empty([part.stop - part.start for part in hull], self.coding.stored)
        storage.read(holding.file, holding.name, hull, raw, keep)
        if not dense:
            raw = raw[tuple(slice(None, None, abs(pick.step)) for pick in picks)]
        try:
            self.coding.decode(raw, target, missing)
        except InfiniteError:
            raise DataError(
                f"{holding.file.path}: '{holding.name}' holds infinite values",
                "repair the file, or mark those values as missing",
            ) from None

    def _as_stored(self, out: Array, picks: list[range]) -> Array:
        """The same memory as `out`, with its axes ordered and directed as in the file."""
        used = [axis for axis in self.axes if axis is not None]
        dropped = [axis for axis in range(len(picks)) if axis not in used]
        kept = tuple(0 if axis is None else slice(None) for axis in self.axes)
        order = [*used, *dropped]
        target = out[(*kept, *[None] * len(dropped), ...)]
        target = target.transpose([order.index(axis) for axis in range(len(picks))])
        flipped = tuple(axis for axis, pick in enumerate(picks) if pick.step < 0)
        return np.flip(target, flipped) if flipped else target
