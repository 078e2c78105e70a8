import numpy as np
import pytest
import xarray as xr

import reanalysis_smooth as rs
from tests.support import ROOT, direct_sum


@pytest.fixture
def members():
    values = np.random.default_rng(0).normal(size=(2, 5, 4, 6))
    time = {"time": xr.date_range("2020-01-01", periods=5)}
    return [xr.DataArray(v, time, ("time", "member", "cell"), name="temp") for v in values]


@pytest.fixture
def linear():
    return xr.load_dataset(ROOT / "sample_data/linear/linear.nc")


def test_positions_in_radians(members):
    def smooth(factor, units):
        place = {
            name: ("cell", factor * np.arange(6.0), {"units": units}) for name in ("lat", "lon")
        }
        return rs.enrts(*(m.assign_coords(place) for m in members), radius="300 km").values

    np.testing.assert_allclose(smooth(np.pi / 180, "radians"), smooth(1, "degrees"), atol=1e-11)


def test_a_map_of_tau_as_timedeltas(members):
    analysis, increment = (m.mean("member") for m in members)
    tau = xr.DataArray(np.full(6, 48, "m8[h]").astype("m8[ns]"), dims="cell")
    expected = direct_sum(analysis.values, increment.values, np.exp(-0.5))
    np.testing.assert_allclose(rs.dhm(analysis, increment, tau=tau), expected, atol=1e-14)


def test_a_profile_on_one_level(members):
    analysis, increment = (m.mean("member").assign_coords(depth=500) for m in members)
    found = rs.dhm(analysis, increment, gamma={"depth": {0: 0.2, 1000: 0.8}})
    np.testing.assert_allclose(
        found, direct_sum(analysis.values, increment.values, 0.5), atol=1e-14
    )


def test_an_unknown_periodic_dimension(members):
    with pytest.raises(rs.ConfigError, match="no variable has a dimension 'cells'"):
        rs.enrts(*members, radius=2, periodic=["cells"])


def test_a_variable_without_members_is_named(members):
    datasets = [xr.Dataset({"temp": m, "count": ("time", np.arange(5))}) for m in members]
    with pytest.raises(rs.DataError, match="temp has 4, count has 1"):
        rs.enrts(*datasets)
    xr.testing.assert_equal(rs.enrts(*datasets, variables=["temp"]).temp, rs.enrts(*members))


def test_es_with_one_position_or_another_member_dimension(linear):
    ensemble = linear.ensemble.rename(member="m")
    one, other = (
        rs.es(ensemble, linear.observations, 1.0, member_dim="m", **keys)
        for keys in (
            {"positions": linear.site_x.rename("x")},
            {"predicted": ensemble.isel(x=linear.site_x)},
        )
    )
    np.testing.assert_allclose(one, other, atol=1e-12)


def test_a_model_error_as_a_number(linear):
    roles = ["analysis", "analysis_covariance", "propagator", "observations"]
    given = {role: linear[role] for role in (*roles, "observation_operator", "observation_error")}
    matrix = xr.DataArray(0.1 * np.eye(6), dims=("x", "x2"))
    xr.testing.assert_equal(*(rs.two_filter(**given, model_error=q) for q in (0.1, matrix)))
