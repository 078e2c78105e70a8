"""Write an output under a temporary name: a prepared empty file, then raw chunks."""

import errno
import os
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from reanalysis_smooth.archive import codec, library
from reanalysis_smooth.archive.blueprint import Blueprint, Definition
from reanalysis_smooth.archive.targets import Hdf5Target, NetcdfTarget
from reanalysis_smooth.errors import RsmoothError, RunError
from reanalysis_smooth.fields import Array, Box, boxes
from reanalysis_smooth.kernels.masks import fill_nan

_KEPT_SKELETON_BYTES = 2**27
_FIXES = {
    errno.ENOSPC: ("the disk is full", "free some space and run again; finished outputs are kept"),
    errno.EDQUOT: ("the disk quota is used up", "free some space and run again"),
    errno.EFBIG: ("the file size limit is reached", "raise ulimit -f, or write smaller files"),
    errno.EROFS: ("the file system is read-only", "choose another output path"),
    errno.EACCES: (
        "the folder is read-only (permission denied)",
        "make it writable, or choose another output path",
    ),
    errno.EPERM: (
        "the folder is read-only (not permitted)",
        "make it writable, or choose another output path",
    ),
}


@contextmanager
def writing(path: str, probe: str | None = None) -> Iterator[None]:
    """Turn a failure to write into an error that names its cause."""
    try:
        yield
    except RsmoothError:
        raise
    except (OSError, RuntimeError) as error:
        code = getattr(error, "errno", None)
        if probe and ("NetCDF" in str(error) or isinstance(error, PermissionError)):
            code = _probe(probe)  # the library reports any failure as "HDF error" or EACCES
        reason = os.strerror(code) if code and code > 0 else str(error)
        cause, fix = _FIXES.get(
            code or 0, (reason, f"check the output folder; {library.LOCKING_HINT}")
        )
        detail = f" ({reason})" if code in _FIXES and "(" not in cause else ""
        raise RunError(f"{path}: cannot be written: {cause}{detail}", fix) from None


def _probe(path: str) -> int | None:
    try:
        with open(path, "ab") as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error.errno
    return None


class Skeletons:
    """Empty files, kept as bytes: laying one out costs far more than copying it."""

    def __init__(self) -> None:
        self._images: OrderedDict[bytes, bytes] = OrderedDict()

    def create(self, path: str, blueprint: Blueprint) -> None:
        dims = {
            name: None if name == blueprint.unlimited else n for name, n in blueprint.dims.items()
        }
        parts = [
            (
                name,
                d.dims,
                str(d.dtype),
                repr(d.attrs),
                d.chunks,
                d.level,
                d.shuffle,
                None if d.values is None else d.values.tolist(),
            )
            for name, d in blueprint.variables.items()
        ]
        key = pickle.dumps((dims, parts))
        if image := self._images.get(key):
            with open(path, "wb") as file:
                file.write(image)
            return
        with library.LOCK:
            dataset = library.open_dataset(path, "w")
            try:
                for name, length in dims.items():
                    dataset.createDimension(name, length)
                for name, definition in blueprint.variables.items():
                    _define(dataset, name, definition)
            finally:
                dataset.close()
            with open(path, "rb") as source:
                self._images[key] = source.read()
            while (
                sum(map(len, self._images.values())) > _KEPT_SKELETON_BYTES
                or len(self._images) > 256
            ):
                self._images.popitem(last=False)


def _define(dataset: Any, name: str, definition: Definition) -> None:
    attrs = dict(definition.attrs)
    variable = dataset.createVariable(
        name,
        definition.dtype,
        definition.dims,
        compression="zlib" if definition.level else None,
        complevel=definition.level,
        shuffle=definition.shuffle,
        chunksizes=definition.chunks,
        fill_value=attrs.pop("_FillValue", None),
    )
    variable.setncatts({key: _portable(value) for key, value in attrs.items()})
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    values = definition.load() if definition.load else definition.values
    if values is not None:
        variable[...] = values


def _portable(value: Any) -> Any:
    """Text as bytes, which every tool reads; the string type is unknown to older ones."""
    if isinstance(value, list):
        value = "\n".join(map(str, value))
    return np.bytes_(value.encode(errors="replace")) if isinstance(value, str) else value


class Writer:
    """One output being written. Any thread may call `put`."""

    def __init__(
        self, path: str, temporary: str, blueprint: Blueprint, skeletons: Skeletons
    ) -> None:
        self.path, self.temporary, self.blueprint = path, temporary, blueprint
        self._kind = Hdf5Target if library.hdf5() else NetcdfTarget
        self._target: Any = None
        self._opening = threading.Lock()
        self._users = 0
        try:
            with writing(path, temporary):
                skeletons.create(temporary, blueprint)
            with self._open() as target:
                target.prepare({name: _portable(value) for name, value in blueprint.attrs.items()})
                for name, definition in blueprint.variables.items():
                    for box, values in definition.pieces() if definition.pieces else ():
                        target.write(name, box, values)
        except BaseException:
            self.abandon()
            raise

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with writing(self.path, self.temporary):
            with self._opening:
                self._target = self._target or self._kind(self.temporary, self.blueprint)
                self._users += 1
            try:
                yield self._target
            finally:
                with self._opening:
                    self._users -= 1

    def _write(self, name: str, box: Box, values: Array) -> None:
        with self._open() as target:
            target.write(name, box, values)

    def put(self, name: str, start: int, box: Box, values: Array) -> list[Callable[[], None]]:
        """The jobs that store `values`, of shape (times, members, *box). They overwrite its NaNs."""
        definition = self.blueprint.variables[name]
        whole = (slice(start, start + len(values)), slice(0, values.shape[1]), *box)
        axes, chunks = definition.axes, definition.chunks or ()
        order = sorted(
            (i for i, axis in enumerate(axes) if axis is not None), key=lambda i: axes[i] or 0
        )
        values = _filled(values, definition)[
            (*(0 if axis is None else slice(None) for axis in axes), ...)
        ]
        values = values.transpose([sorted(order).index(i) for i in order])
        place = tuple(whole[i] for i in order)
        shape = self.blueprint.shape(name)
        aligned = chunks and all(
            part.start % n == 0 and (part.stop % n == 0 or part.stop == length)
            for part, n, length in zip(place, chunks, shape, strict=True)
        )
        # HDF5 may hold part of a chunk in its cache, so a variable takes one way or the other.
        single = all(axis is None or chunks[axis] == 1 for axis in axes[:2]) if chunks else False
        if not (self._kind.takes_chunks and aligned and single):
            return [partial(self._write, name, place, values)]
        parts = [
            (tuple(a.start + b.start for a, b in zip(place, part, strict=True)), values[part])
            for part in boxes(values.shape, chunks)
        ]
        # Deflating is worth sharing out; plain chunks go in one system call.
        groups = [[part] for part in parts] if definition.level else [parts]
        return [partial(self._write_chunks, name, group) for group in groups]

    def _write_chunks(self, name: str, parts: list[tuple[tuple[int, ...], Array]]) -> None:
        definition, stored = self.blueprint.variables[name], []
        assert definition.chunks
        for offset, values in parts:
            chunk = np.ascontiguousarray(values)
            if chunk.shape != definition.chunks:
                padding = [(0, n - m) for n, m in zip(definition.chunks, chunk.shape, strict=True)]
                chunk = np.pad(chunk, padding)
            stored.append((offset, codec.encode(chunk, definition.level, definition.shuffle)))
        with self._open() as target:
            target.write_chunks(name, stored)

    def close(self) -> None:
        """Close the file unless another thread is writing to it. A later `put` opens it again."""
        with self._opening, writing(self.path, self.temporary):
            if self._target and not self._users:
                target, self._target = self._target, None
                target.close()

    def abandon(self) -> None:
        with suppress(RunError):
            self.close()
        with suppress(OSError):
            os.unlink(self.temporary)


def _filled(values: Array, definition: Definition) -> Array:
    values = values.astype(definition.dtype, copy=False)
    fill = definition.attrs["_FillValue"]
    if fill == fill:
        fill_nan(values, fill)
    return values
