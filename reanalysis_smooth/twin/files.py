"""Write a twin experiment's archive."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from reanalysis_smooth.fields import Array

Entry = tuple[tuple[str, ...], Any, Mapping[str, Any]]  # dimensions, values, attributes
FILL = 1e20


def write_file(
    path: Path, variables: Mapping[str, Entry], deflate: bool = False, **attrs: Any
) -> None:
    """NaN is stored as a fill value. Deflated files are NetCDF-4, the others NetCDF-3."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(
        path, "w", format="NETCDF4" if deflate else "NETCDF3_64BIT_OFFSET"
    ) as file:
        file.setncatts({"Conventions": "CF-1.10", "source": "rsmooth twin experiment", **attrs})
        for name, (dims, given, own) in variables.items():
            values: Array = np.asarray(given)
            values = values.astype(np.int32) if values.dtype.kind in "iu" else values
            for dim, length in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, length)
            masked = values.dtype.kind == "f" and bool(np.isnan(values).any())
            packed = deflate and values.ndim > 2
            chunks = None
            if packed and values[0].nbytes > 2**16:
                chunks = (
                    (*[1] * (values.ndim - 2), *values.shape[-2:]) if dims[-1] == "lon" else None
                )
            variable = file.createVariable(
                name,
                values.dtype,
                dims,
                compression="zlib" if packed else None,
                complevel=1,
                chunksizes=chunks,
                fill_value=FILL if masked else None,
            )
            variable.setncatts(dict(own))
            variable[...] = np.where(np.isnan(values), FILL, values) if masked else values


def model_time(times: Array) -> dict[str, Entry]:
    return {"time": (("time",), times, {"long_name": "model time", "units": "1"})}
