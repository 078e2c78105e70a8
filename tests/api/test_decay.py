import dask
import numpy as np
import pytest
import xarray as xr

import reanalysis_smooth as rs
from tests.support import assert_within_bound, direct_sum


def labelled(ocean, role, calendar="standard"):
    time = xr.date_range(
        "2020-02-25", periods=ocean.days, calendar=calendar, use_cftime=calendar != "standard"
    )
    coords = {"time": time} | {name: entry[1] for name, entry in ocean.coordinates.items()}
    return xr.DataArray(ocean.values[role], coords, ocean.dims.split(), "temp", {"units": "K"})


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_records_pair_by_time_and_points_by_label(ocean, calendar):
    analysis, increment = (labelled(ocean, role, calendar) for role in ("analysis", "increment"))
    muddled = increment.isel(time=[3, 1, 2, 7, 6, 5, 4], lat=slice(None, None, -1)).transpose(
        "lon", ...
    )
    smoothed = rs.dhm(analysis, muddled, gamma=0.7, lag="3 days")
    assert_within_bound(smoothed.values, ocean.analysis, ocean.increment, 0.7, 3)
    assert (smoothed.name, smoothed.attrs, smoothed.dtype) == ("temp", {"units": "K"}, np.float32)
    xr.testing.assert_identical(smoothed.time, analysis.time)


def test_lazy_inputs_give_a_lazy_result(ocean):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    roles = ("analysis", "increment", "analysis_variance", "variance_increment")
    inputs = [labelled(ocean, role).chunk(time=1, lat=2).to_dataset() for role in roles]
    gamma = xr.DataArray([0.2, 0.4, 0.6, 0.7, 0.8], dims="lat")
    with dask.config.set(scheduler=refuse):
        smoothed = rs.menks(*inputs, gamma=gamma)
    assert smoothed.temp.data.npartitions == 3
    weights = gamma.values[:, None]
    assert_within_bound(smoothed.temp.values, ocean.analysis, ocean.increment, weights)
    variance = direct_sum(ocean.values[roles[2]], -ocean.values[roles[3]], weights**2)
    np.testing.assert_allclose(smoothed.temp_sd**2, variance, rtol=1e-6)


def test_a_bare_series_without_coordinates():
    series = xr.DataArray([1.0, 2.0, 4.0], dims="time")
    assert rs.dhm(series, series, gamma=0.5).values.tolist() == [3, 4, 4]


def test_bad_arguments_are_refused(ocean):
    analysis, increment = labelled(ocean, "analysis"), labelled(ocean, "increment")
    with pytest.raises(rs.ConfigError, match="from 0 to 1"):
        rs.dhm(analysis, increment, gamma=2)
    with pytest.raises(rs.DataError, match="grids differ"):
        rs.dhm(analysis, increment.assign_coords(lon=increment.lon + 0.1), gamma=0.5)
    with pytest.raises(rs.DataError, match="missing for 2020-02-28"):
        rs.dhm(analysis, increment.drop_isel(time=3), gamma=0.5)
    with pytest.raises(rs.DataError, match="infinite"):
        rs.dhm(analysis, increment + np.inf, gamma=0.5)
