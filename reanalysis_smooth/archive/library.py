"""The way in to netCDF4 and h5py. Neither is thread-safe, so every call holds `LOCK`."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal

import netCDF4  # before h5py: each wheel brings an HDF5, and some pairs load only in this order
import numpy as np

from reanalysis_smooth.errors import DataError, RsmoothError, log

LOCK = threading.RLock()
LOCKING_HINT = "on Lustre or NFS without file locks, export HDF5_USE_FILE_LOCKING=FALSE"
LIBRARY_ERRORS = (OSError, RuntimeError, UnicodeError, KeyError, IndexError, AttributeError)


class UnreadableError(DataError):
    """A file is damaged or unfinished, as the newest of a live archive may be."""


def unreadable(path: str, cause: object) -> UnreadableError:
    reason = getattr(cause, "strerror", None) or cause
    fix = "restore the file, or narrow the pattern so that it is left out"
    if isinstance(cause, PermissionError):
        fix = "get permission to read it"
    elif "HDF error" in str(reason):
        fix += f"; if it is sound, {LOCKING_HINT}"
    return UnreadableError(f"{path}: cannot be read: {reason}", fix)


def open_dataset(path: str, mode: Literal["r", "w", "a"] = "r") -> Any:
    """Open a file so that values come and go exactly as stored. The caller holds the lock."""
    # An absolute path is never taken for a URL.
    dataset = netCDF4.Dataset(os.path.abspath(path), mode)
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)
    return dataset


@contextmanager
def reading(path: str) -> Iterator[Any]:
    with LOCK:
        try:
            with open_dataset(path) as dataset:
                yield dataset
        except RsmoothError:
            raise
        except LIBRARY_ERRORS as error:
            raise unreadable(path, error) from None


def is_netcdf(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
    except OSError:
        return False


def attributes(item: Any) -> dict[str, Any]:
    return dict(item.__dict__)


def values(variable: Any) -> Any:
    """All of a variable, as stored."""
    shape = variable.shape
    if len(shape) == 1 and shape[0] and variable.dtype is not str and hasattr(variable, "_get"):
        # Indexing costs five times as much, which adds up over a long archive's coordinates.
        return np.asarray(variable._get([0], list(shape), [1])).reshape(shape)
    return np.asarray(variable[...])


def default_fill(dtype: np.dtype[Any]) -> Any:
    return dtype.type(netCDF4.default_fillvals[dtype.str[1:]])


def hdf5() -> Any:
    """The h5py module, or None where raw chunks are switched off or do not work."""
    return None if os.environ.get("RSMOOTH_RAW_CHUNKS") == "0" else _tested_h5py()


@cache
def _tested_h5py() -> Any:
    try:
        import h5py

        with LOCK, tempfile.TemporaryDirectory() as folder:
            path, written = os.path.join(folder, "test.nc"), np.array([1, 2], "f4")
            with open_dataset(path, "w") as dataset:
                dataset.createDimension("x", 2)
                dataset.createVariable("a", "f4", ("x",), chunksizes=(2,))
            with h5py.File(path, "r+") as file:
                file["a"].id.write_direct_chunk((0,), written)
                file["a"].id.chunk_iter(lambda chunk: None)
            with open_dataset(path) as dataset:
                return h5py if (dataset["a"][:] == written).all() else None
    except Exception as error:
        log.info("raw chunks are not available (%s); using netCDF4 alone", error)
        return None


def global_attribute(path: str, name: str) -> str | None:
    """One text attribute of a NetCDF-4 file, or None if it has none or is no such file."""
    try:
        if (h5py := hdf5()) is None:
            with reading(path) as dataset:
                return str(dataset.getncattr(name))
        with LOCK, h5py.File(path, "r", locking=False) as file:
            value = file.attrs[name]
        return value.decode() if isinstance(value, bytes) else str(value)
    except (UnreadableError, *LIBRARY_ERRORS):
        return None
