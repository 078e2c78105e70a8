import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from reanalysis_smooth.kernels.masks import blank, fill_nan

floats = arrays.arrays(st.sampled_from(["f4", "f8"]), arrays.array_shapes(min_dims=0))


@pytest.mark.parametrize("missing", [0, np.nan])
@given(floats, st.data())
def test_blank(missing, values, data):
    mask = data.draw(arrays.arrays(bool, values.shape))
    expected = np.where(mask, missing, values)
    blank(values.T, mask.T, missing)
    np.testing.assert_array_equal(values, expected)


@given(floats, st.sampled_from([1e20, -1e20, -999, 0, 1]))
def test_fill_nan(values, fill):
    fill = values.dtype.type(fill)
    values[np.isnan(values)] = np.nan  # results hold only quiet ones
    expected = np.where(np.isnan(values), fill, values)
    fill_nan(values, fill)
    np.testing.assert_array_equal(values, expected)
