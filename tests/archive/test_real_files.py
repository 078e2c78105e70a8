"""Each real file set serves as the analysis, with increments laid out as its system would."""

import shutil

import netCDF4
import numpy as np
import pytest

import reanalysis_smooth as rs
from tests.support import REFERENCE, attrs_of, direct_sum, load, needs_reference, save

pytestmark = needs_reference
RANDOM = np.random.default_rng(0)


def increments_like(paths, name, folder):
    """Copies of the files, with noise in place of the variable."""
    folder.mkdir()
    for path in paths:
        with netCDF4.Dataset(shutil.copyfile(path, folder / path.name), "a") as file:
            variable = file[name]
            if "scale_factor" in variable.ncattrs():
                variable.add_offset = 0.0
            variable[...] = RANDOM.normal(size=variable.shape)
    return sorted(folder.iterdir())


def run(tmp_path, name, analysis, increment, **keys):
    inputs = {"analysis": analysis, "increment": increment}
    return rs.run(
        {
            "method": "dhm",
            "variables": name,
            "inputs": inputs,
            "decay": {"gamma": 0.6},
            "output": tmp_path / "out",
            **keys,
        }
    )


def assert_intact(source, output, name, coordinates):
    for coordinate in coordinates:
        with netCDF4.Dataset(source) as old, netCDF4.Dataset(output) as new:
            np.testing.assert_array_equal(old[coordinate][...], new[coordinate][...])
            assert old[coordinate].dimensions == new[coordinate].dimensions
            assert old[name].dimensions == new[name].dimensions
    for variable in (name, *coordinates):
        old, new = attrs_of(source, variable), attrs_of(output, variable)
        for key in {
            "units",
            "long_name",
            "standard_name",
            "calendar",
            "cell_methods",
            "bounds",
            "grid_mapping",
        } & old.keys():
            assert old[key] == new[key]


@pytest.mark.parametrize(
    ("pattern", "name", "coordinates"),
    [
        ("cmip5-hadgem/*_20[58]*.nc", "tas", "time time_bnds lat lat_bnds height"),
        (
            "cmip6-seaice/*.nc",
            "siconc",
            "time time_bnds latitude vertices_longitude type areacello",
        ),
        ("era5-packed/*.nc", "t2m", "time latitude longitude"),
        (
            "nemo-orca/*.nc",
            "tos",
            "time_counter time_centered time_centered_bounds nav_lat bounds_lon",
        ),
        (
            "ostia/*.nc",
            "surface_temperature",
            "time time_bnds forecast_reference_time forecast_period latitude_longitude",
        ),
        ("roms/*.nc", "temp", "ocean_time s_rho lon_rho"),
        ("roms/*.nc", "u", "ocean_time lon_u"),
        ("wrf/*.nc", "T", "Times XLAT XLONG XTIME"),
        ("wrf/*.nc", "U", "Times XLAT_U"),
        ("oracle/linear_archive.nc", "analysis", "time"),
    ],
)
def test_series(tmp_path, pattern, name, coordinates):
    paths = sorted(REFERENCE.glob(pattern))
    increments = increments_like(paths, name, tmp_path / "increments")
    summary = run(tmp_path, name, paths, increments, lag=20)
    expected = direct_sum(load(paths, name), load(increments, name), 0.6, 20)
    np.testing.assert_allclose(load(summary["written"], name), expected, rtol=2e-7, atol=1e-6)
    with netCDF4.Dataset(paths[-1]) as file:
        assert_intact(
            paths[-1],
            summary["written"][-1],
            name,
            [c for c in coordinates.split() if c in file.variables],
        )
    assert any("grid moves" in warning for warning in summary["warnings"]) == pattern.startswith(
        "wrf"
    )
    single = run(tmp_path, name, paths, increments, lag=20, output=tmp_path / "one.nc")["written"]
    np.testing.assert_array_equal(load(single, name), load(summary["written"], name))


def test_the_doubled_time_of_hadgem(tmp_path):
    paths = sorted(REFERENCE.glob("cmip5-hadgem/*.nc"))
    increments = increments_like(paths, "tas", tmp_path / "increments")
    with pytest.raises(
        rs.DataError,
        match="2099-12-16 twice: in .*208012-209912.nc and in .*209912-212411.nc(?s:.*)doubled: first",
    ):
        run(tmp_path, "tas", paths, increments)
    written = run(
        tmp_path,
        "tas",
        *({"files": files, "doubled": "last"} for files in (paths, increments)),
        lag=1,
    )["written"]
    analysis, change = (np.delete(load(files, "tas"), 528, 0) for files in (paths, increments))
    np.testing.assert_allclose(
        load(written, "tas")[:-1], analysis[:-1] + 0.6 * change[1:], rtol=2e-7
    )


@pytest.mark.parametrize("version", ["4.2.0", "5.0"])
def test_nemo_gyre_with_asm_increments(tmp_path, version):
    (path,) = REFERENCE.glob(f"nemo-gyre/{version}/*grid_T.nc")
    change = RANDOM.normal(size=(3, 4, 22, 32))
    for year in range(3):
        date = ("", 10701.0 + 10000 * year)
        save(
            tmp_path / f"asm{year}.nc",
            {"time": date, "z_inc_dateb": date, "bckint": ("t z y x", change[year][None])},
            unlimited="t",
        )
    mask = REFERENCE / "nemo-gyre/4.2.0/mesh_mask.nc"
    (output,) = run(
        tmp_path,
        "toce",
        path,
        {"files": tmp_path / "asm*.nc", "names": "bckint"},
        grid={"files": mask, "mask": "tmask"},
    )["written"]
    expected = direct_sum(load(path, "toce"), change * load(mask, "tmask"), 0.6)
    np.testing.assert_allclose(load(output, "toce"), expected, rtol=2e-7)
    assert_intact(path, output, "toce", ["time_centered", "time_counter_bounds", "deptht_bounds"])


@pytest.mark.parametrize(
    ("path", "name", "coordinates"),
    [
        ("fms-restart/atmos_coupled.res.nc", "gust", ["xaxis_2", "Time"]),
        ("dart-cice/preassim_mean.nc", "aicen", ["TLAT", "TLON"]),
        ("dart-marbl/output_mean.nc", "NO3", []),
    ],
)
def test_single_states_dated_by_their_path(tmp_path, path, name, coordinates):
    source = REFERENCE / path
    for day in (1, 2, 3):
        (tmp_path / f"2020010{day}").mkdir()
        shutil.copyfile(source, tmp_path / f"2020010{day}/state.nc")
        increments_like([source], name, tmp_path / f"2020010{day}/inc")
    written = run(
        tmp_path,
        name,
        f"{tmp_path}/{{time:%Y%m%d}}/state.nc",
        f"{tmp_path}/{{time:%Y%m%d}}/inc/*.nc",
    )["written"]
    change = np.array([load(path, name) for path in sorted(tmp_path.glob("*/inc/*"))])
    np.testing.assert_allclose(
        load(written[0], name), direct_sum([load(source, name)], change, 0.6)[0]
    )
    assert_intact(source, written[0], name, coordinates)


def test_marbl_keeps_its_time_on_a_dimension_of_its_own(tmp_path):
    source = REFERENCE / "dart-marbl/output_mean.nc"
    for day in range(3):
        with netCDF4.Dataset(shutil.copyfile(source, tmp_path / f"a{day}.nc"), "a") as file:
            file["time"][0] = day
    files = tmp_path / "a*.nc"
    (output,) = run(
        tmp_path,
        "NO3",
        files,
        {"files": files, "names": "O2", "scale": 1},
        output=tmp_path / "s.nc",
    )["written"]
    np.testing.assert_allclose(
        load(output, "NO3")[0], load(source, "NO3")[0] + 0.96 * load(source, "O2")[0]
    )
    assert load(output, "time").tolist() == [0, 1, 2]


def test_dart_member_files(tmp_path):
    folder = REFERENCE / "dart-l96-memberfiles"
    inputs = {
        role: f"{folder}/*/{stage}_member_{{member:04d}}.nc"
        for role, stage in (("analysis", "postassim"), ("forecast", "preassim"))
    }
    config = {
        "method": "menks",
        "variables": "state",
        "inputs": inputs,
        "decay": {"gamma": 0.6},
        "output": tmp_path,
    }
    after, before = (
        load(list(folder.glob(f"*/{stage}_mean.nc")), "state")[:, 0]
        for stage in ("postassim", "preassim")
    )
    np.testing.assert_allclose(
        load(rs.run(config)["written"], "state"), direct_sum(after, after - before, 0.6)
    )
    members = rs.run(config | {"method": "enrts"})["written"]
    assert_intact(
        folder / "2024010106/postassim_member_0005.nc", members[-1], "state", ["time", "location"]
    )
