"""Synthetic ocean archives: smooth fields with noise and land, stored in a chosen layout."""

import shutil
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    shape: Shape = (40, 292, 362)
    cycles: int = 30
    names: tuple[str, ...] = ("temp", "salt")
    deflate: bool = False
    format: Any = "NETCDF4"
    per_file: int = 1
    chunks: Shape | None = None  # with time first; by default one level
    increment_chunks: Shape | None = None
    packed: bool = False


@lru_cache(maxsize=1)
def _background(shape: Shape) -> tuple[Any, Any]:
    *_, y, x = np.meshgrid(
        *(np.linspace(0, 1, n, dtype="f4") for n in (1, *shape)), indexing="ij", sparse=True
    )
    z = np.linspace(0, 1, shape[0], dtype="f4").reshape(-1, 1, 1) if len(shape) == 3 else 0
    land = np.sin(9 * y) * np.cos(8 * x) + 0.3 * np.sin(23 * x + 17 * y) > 0.45 - 0.4 * z
    pattern = np.sin(3 * y) * np.cos(5 * x) * np.exp(-2 * z, dtype="f4")
    return pattern.reshape(shape), np.broadcast_to(land, (1, *shape)).reshape(shape)


def field(role: str, shape: Shape, count: int, random: np.random.Generator) -> Any:
    pattern, land = _background(shape)
    noise = random.random((count, *shape), dtype="f4") - 0.5
    mean, wave, rough = {
        "analysis": (12, 10, 0.2),
        "increment": (0, 0.05, 0.1),
        "analysis_variance": (0.3, 0.05, 0.05),
        "variance_increment": (0.02, 0.005, 0.01),
    }[role]
    return np.ma.array(
        mean + wave * pattern + rough * noise, mask=np.broadcast_to(land, noise.shape)
    )


def write(
    path: Path, values: dict[str, Any], days: range, layout: Layout, chunks: Shape | None = None
) -> None:
    dims = ("time", *("depth", "y", "x")[-len(layout.shape) :])
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w", format=layout.format) as file:
        for dim, length in zip(dims, (None, *layout.shape), strict=True):
            file.createDimension(dim, length)
            file.createVariable(dim, "f8", (dim,))[:] = np.arange(length) if length else days
        file["time"].units = "days since 2000-01-01"
        if "depth" in dims:
            file["depth"].setncatts({"units": "m", "positive": "down"})
        level = (*[1] * (len(dims) - len(layout.shape[-2:])), *layout.shape[-2:])
        for name, data in values.items():
            variable = file.createVariable(
                name,
                "i2" if layout.packed else "f4",
                dims,
                compression="zlib" if layout.deflate else None,
                complevel=1,
                chunksizes=(chunks or layout.chunks or level)
                if layout.format == "NETCDF4"
                else None,
                fill_value=-32767 if layout.packed else 1e20,
            )
            if layout.packed:
                low, high = float(data.min()), float(data.max())
                variable.setncatts(
                    {"scale_factor": (high - low) / 65000, "add_offset": (high + low) / 2}
                )
            variable[:] = data


def make(
    folder: Path,
    layout: Layout,
    roles: tuple[str, ...] = ("analysis", "increment"),
    distinct: int = 3,
) -> dict[str, Any]:
    """Write an archive and return its config. After `distinct` files, the fields repeat."""
    shutil.rmtree(folder, ignore_errors=True)
    random = np.random.default_rng(0)
    for role in roles:
        for number, start in enumerate(range(0, layout.cycles, layout.per_file)):
            days = range(start, min(start + layout.per_file, layout.cycles))
            path = folder / role / f"{number:05d}.nc"
            if number < distinct or len(days) < layout.per_file:
                values = {
                    name: field(role, layout.shape, len(days), random) for name in layout.names
                }
                write(
                    path,
                    values,
                    days,
                    layout,
                    layout.increment_chunks if role == "increment" else None,
                )
                continue
            shutil.copyfile(folder / role / f"{number % distinct:05d}.nc", path)
            with netCDF4.Dataset(path, "a") as file:
                file["time"][:] = days
    return {
        "method": "menks" if len(roles) > 2 else "dhm",
        "variables": list(layout.names),
        "inputs": {role: folder / role / "*.nc" for role in roles},
        "decay": {"gamma": 0.7},
        "output": folder / "rsmooth",
    }
