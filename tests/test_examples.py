import numpy as np
import pytest

import reanalysis_smooth as rs
from tests.support import ROOT, load, rmse

SAMPLE = ROOT / "sample_data"


@pytest.mark.parametrize("name", ["dhm", "menks", "fbf", "enrts"])
def test_each_example_improves_the_sample(tmp_path, name):
    (output,) = rs.run(ROOT / f"configs/{name}.yaml", overrides=[f"output.path={tmp_path}/s.nc"])[
        "written"
    ]
    folder = SAMPLE / ("ocean" if name in ("dhm", "menks") else "ensemble")
    truth, analysis = (
        load(folder / "truth.nc", "temp"),
        load(list(folder.rglob("analysis*.nc")), "temp"),
    )
    errors = [
        rmse(v.mean(1) if v.ndim > truth.ndim else v, truth)
        for v in (load(output, "temp"), analysis)
    ]
    assert errors[0] < 0.97 * errors[1]


def test_the_sample_is_small_and_comes_from_its_seed(tmp_path):
    from reanalysis_smooth.twin.sample import write_sample

    assert sum(path.stat().st_size for path in SAMPLE.rglob("*.*")) < 3e6
    write_sample(tmp_path)
    path = "ocean/increment_20200130.nc"
    np.testing.assert_allclose(
        load(tmp_path / path, "temp"), load(SAMPLE / path, "temp"), atol=1e-4
    )
