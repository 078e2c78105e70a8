"""The smoothers as functions: xarray in, xarray out, lazy if the inputs are.

Each takes DataArrays or Datasets for its roles, and pairs their records by the time coordinate.
Further roles and the method's config keys are keyword arguments. Nested keys are flat: `gamma`,
`tau`, `per`, `adaptive`, `radius`, `stride`, `periodic`, `members`. `gamma` and `tau` may be
DataArrays. `shift` moves the increments or transforms, and `time_dim` and `member_dim` name those
dimensions where their names are unusual. The result is like the analysis; where a method adds
`<name>_sd`, it is a Dataset.
"""

from typing import Any

import xarray as xr

from reanalysis_smooth.api.call import smooth

Data = xr.DataArray | xr.Dataset


def dhm(analysis: Data | None = None, increment: Data | None = None, **keys: Any) -> Any:
    """Add later increments under a decaying weight: `dhm(analysis, increment, gamma=0.7)`."""
    return smooth("dhm", analysis=analysis, increment=increment, **keys)


def menks(
    analysis: Data | None = None,
    increment: Data | None = None,
    analysis_variance: Data | None = None,
    variance_increment: Data | None = None,
    **keys: Any,
) -> Any:
    """`dhm` with its uncertainty, from variances, spreads or members."""
    variances = {"analysis_variance": analysis_variance, "variance_increment": variance_increment}
    return smooth("menks", analysis=analysis, increment=increment, **variances, **keys)


def fbf(analysis: Data, transform: Data, **keys: Any) -> Any:
    """Apply later transforms to the members. `transform` is X5, or EnKF-C's Dataset of T and w."""
    return smooth("fbf", analysis=analysis, transform=transform, **keys)


def enks(analysis: Data, transform: Data, **keys: Any) -> Any:
    """The same result as `fbf`, one transform after another."""
    return smooth("enks", analysis=analysis, transform=transform, **keys)


def enrts(analysis: Data | None = None, forecast: Data | None = None, **keys: Any) -> Any:
    """Smooth members with no transforms: `enrts(analysis, forecast, radius="500 km")`."""
    return smooth("enrts", analysis=analysis, forecast=forecast, **keys)
