"""Inputs that pair by position are flipped to fit or refused, from files and from xarray alike."""

import numpy as np
import pytest
import xarray as xr

import reanalysis_smooth as rs
from tests.ensembles import Ensemble, direct_product
from tests.support import ROOT

BACKWARDS = slice(None, None, -1)


@pytest.fixture(params=["files", "xarray"])
def smooth(request, tmp_path):
    def call(method, inputs, **keys):
        first = next(iter(inputs.values()))
        if request.param == "xarray":
            result = getattr(rs, method)(**inputs, **keys)
            return (result[first.name] if isinstance(result, xr.Dataset) else result).values
        for role, array in inputs.items():
            array.rename("stored").to_dataset().assign_attrs(array.attrs).to_netcdf(
                tmp_path / f"{role}.nc"
            )
        sources = {
            role: {"files": str(tmp_path / f"{role}.nc"), "names": "stored"} for role in inputs
        }
        if "gamma" in keys:
            keys["decay"] = {"gamma": keys.pop("gamma")}
        config = {
            "method": method,
            "variables": "v",
            "inputs": sources,
            "output": str(tmp_path / "out.nc"),
        }
        rs.run(config | keys, overwrite=True)
        return xr.load_dataset(tmp_path / "out.nc", decode_times=False).v.values

    return call


@pytest.fixture
def data(tmp_path):
    ensemble, dims = Ensemble(tmp_path, local=True), ("time", "member", "z", "lat", "lon")
    return xr.Dataset(
        {
            "analysis": (dims, ensemble.analysis),
            "forecast": (dims, ensemble.forecast),
            "X5": (("time", "lat", "lon", "member_in", "member_out"), ensemble.x5),
        },
        {
            "time": xr.date_range("2020-01-01", periods=6),
            "member": [1, 2, 3, 4, 5],
            "lat": 10.0 + np.arange(5),
            "lon": 20.0 + np.arange(7),
        },
    )


def test_a_local_transform_is_flipped_to_the_grid(smooth, data):
    found = smooth("fbf", {"analysis": data.analysis, "transform": data.X5.isel(lat=BACKWARDS)})
    np.testing.assert_allclose(found, direct_product(data.analysis.values, data.X5.values), 1e-12)


def test_so_are_the_nodes_of_a_stride(smooth, data):
    nodes = data.X5[:, ::2, ::2].assign_attrs(stride=2)
    plain, flipped = (
        smooth("fbf", {"analysis": data.analysis, "transform": x5})
        for x5 in (nodes, nodes.isel(lon=BACKWARDS))
    )
    np.testing.assert_array_equal(flipped, plain)
    exact = direct_product(data.analysis.values, data.X5.values)
    np.testing.assert_allclose(flipped[..., ::2, ::2], exact[..., ::2, ::2], 1e-12)


def test_a_transform_of_another_region(smooth, data):
    with pytest.raises(rs.DataError, match="grids differ.*'lat'"):
        smooth(
            "fbf",
            {"analysis": data.analysis, "transform": data.X5.assign_coords(lat=data.lat + 40)},
        )


@pytest.mark.parametrize(("method", "keys"), [("enrts", {}), ("menks", {"gamma": 0.5})])
def test_members_in_another_order(smooth, data, method, keys):
    shuffled = data.forecast.isel(member=[2, 0, 4, 1, 3])
    with pytest.raises(rs.DataError, match="forecast.*labels of 'member' in another order"):
        smooth(method, {"analysis": data.analysis, "forecast": shuffled}, **keys)


def test_their_order_does_not_matter_to_the_mean(smooth, data):
    one, other = (
        smooth("dhm", {"analysis": data.analysis, "forecast": forecast}, gamma=0.5)
        for forecast in (data.forecast, data.forecast.isel(member=BACKWARDS))
    )
    np.testing.assert_allclose(one, other, 1e-13)


def test_a_transform_whose_members_are_in_another_order(smooth, data):
    x5 = data.X5.assign_coords(member_in=[5, 4, 3, 2, 1])
    with pytest.raises(rs.DataError, match="labels of 'member_in' in another order"):
        smooth("fbf", {"analysis": data.analysis, "transform": x5})


def test_named_stations_in_another_order(smooth, data):
    data = data.rename(lat="station").assign_coords(station=["a", "bb", "c", "d", "e"])
    inputs = {"analysis": data.analysis, "forecast": data.forecast.isel(station=[2, 0, 1, 3, 4])}
    with pytest.raises(rs.DataError, match="labels of 'station' in another order"):
        smooth("dhm", inputs, gamma=0.5)


@pytest.mark.parametrize("dim", ["x", "x2"])
def test_a_matrix_in_another_order(smooth, dim):
    linear = xr.load_dataset(ROOT / "sample_data/linear/linear.nc", decode_times=False)
    linear = linear.assign_coords(x=np.arange(6.0), x2=np.arange(6.0))
    roles = ["analysis", "forecast", "analysis_covariance", "forecast_covariance"]
    inputs = {role: linear[role] for role in roles}
    with pytest.raises(rs.DataError, match=f"propagator.*labels of '{dim}' in another order"):
        smooth("rts", inputs | {"propagator": linear.propagator.isel({dim: BACKWARDS})})


def test_a_matrix_over_a_transposed_grid(smooth):
    time = {"time": xr.date_range("2020-01-01", periods=3)}
    state = xr.DataArray(np.zeros((3, 2, 2)), time, ("time", "y", "x"), name="v")
    matrix = xr.DataArray(np.eye(4).reshape(2, 2, 2, 2), dims=("x", "y", "x2", "y2"))
    matrices = dict.fromkeys(["analysis_covariance", "forecast_covariance", "propagator"], matrix)
    with pytest.raises(rs.DataError, match="transpose it"):
        smooth("rts", {"analysis": state, "forecast": state, **matrices})


def test_gridded_observations(smooth, data):
    ensemble = data.forecast.fillna(0)
    predicted = ensemble[:, :, 0, :2, :3]
    observed = predicted.mean("member") + np.arange(6).reshape(2, 3)

    def es(observations):
        given = {"ensemble": ensemble, "observations": observations, "predicted": predicted}
        return smooth("es", given | {"observation_error": xr.DataArray(1.0)})

    np.testing.assert_allclose(es(observed.transpose("time", "lon", "lat")), es(observed), 1e-11)
    with pytest.raises(rs.DataError, match="labels of 'lat' in another order"):
        es(observed.isel(lat=BACKWARDS))


def test_other_stations(smooth, data):
    data = data.rename(lat="station")
    inputs = {
        role: data[role].assign_coords(station=list(names))
        for role, names in (("analysis", "abcde"), ("forecast", "bcdef"))
    }
    with pytest.raises(rs.DataError, match="labels of 'station'"):
        smooth("dhm", inputs, gamma=0.5)


def test_variables_that_never_meet_may_run_different_ways(tmp_path, data):
    means = data[["analysis", "forecast"]].mean("member")
    for name, fields in (("up", means), ("down", means.isel(lat=BACKWARDS))):
        fields.rename({role: f"{name}_{role}" for role in fields}).to_netcdf(
            tmp_path / f"{name}.nc"
        )
    inputs = {
        role: {"files": f"{tmp_path}/*.nc", "names": f"{{variable}}_{role}"} for role in means
    }
    config = {
        "method": "dhm",
        "variables": ["up", "down"],
        "inputs": inputs,
        "decay": {"gamma": 0.5},
    }
    rs.run(config | {"output": tmp_path / "out"})
    up, down = (xr.load_dataset(tmp_path / "out" / f"{name}.nc")[name] for name in ("up", "down"))
    xr.testing.assert_equal(up, down.sortby("lat"))
