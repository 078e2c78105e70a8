import numpy as np
import pytest

import reanalysis_smooth as rs
from tests.support import DAYS, assert_within_bound


def stamped(offset):
    def edit(variables):
        variables["time"] = ("time", variables["time"][1] + offset, {"units": DAYS})

    return edit


@pytest.mark.parametrize(
    ("offset", "shift"), [(0.5, "-12 hours"), (-0.25, "6 hours"), (1, "-1 day")]
)
def test_a_wrong_pairing_stops_and_offers_the_shift(ocean, offset, shift):
    ocean.write("analysis").write("increment", edit=stamped(offset))
    with pytest.raises(rs.DataError, match=f"shift: {shift}"):
        ocean.run()
    ocean.run(f"inputs.increment.shift={shift}")
    ocean.check()


def test_a_zero_shift_vouches_for_the_times(ocean):
    ocean.write("analysis").write("increment", edit=stamped(0.5)).run("inputs.increment.shift=0")
    assert_within_bound(
        ocean.result(), ocean.analysis, ocean.increment, 0.7, cycles=np.arange(8) + 0.5
    )


@pytest.mark.parametrize("lost", [[4], [1], [0, 1, 2], [5, 6, 7]])
def test_a_missing_cycle_is_an_error(ocean, lost):
    ocean.write("analysis").write("increment", days=[day for day in range(8) if day not in lost])
    with pytest.raises(
        rs.DataError,
        match=f"increment is missing for 2020-01-0{max(lost[0], 1) + 1}(?s:.*)gaps: allow",
    ):
        ocean.run()
    assert not ocean.outputs()


def test_an_allowed_gap_still_counts_as_time(ocean):
    ocean.write("analysis").write("increment", days=[1, 2, 3, 5, 6, 7])
    assert "missing for 2020-01-05" in ocean.run(gaps="allow", lag=3)["warnings"][0]
    ocean.increment[4] = 0
    ocean.check(lag=3)


def test_a_forecast_without_its_analysis_is_a_missing_cycle(ocean):
    ocean.write("forecast").write("analysis", days=[0, 1, 2, 4, 5, 6, 7])
    with pytest.raises(rs.DataError, match="analysis is missing for 2020-01-04"):
        rs.run(ocean.config("analysis", "forecast"))


def test_a_given_cycle_reveals_increments_that_are_too_few(ocean):
    with pytest.raises(rs.DataError, match="missing for 2020-01-01T12:00"):
        ocean.write().run(cycle="12h")


def test_a_doubled_cycle_names_both_files(ocean):
    ocean.write()
    ocean.path("increment", 99).write_bytes(ocean.path("increment", 3).read_bytes())
    with pytest.raises(
        rs.DataError, match="2020-01-04 twice: in .*increment-003.nc and in .*increment-099.nc"
    ):
        ocean.run()


def test_increments_later_than_the_last_analysis_count(ocean):
    ocean.write("increment").write("analysis", days=range(4)).run()
    assert_within_bound(ocean.result(), ocean.analysis[:4], ocean.increment, 0.7)
