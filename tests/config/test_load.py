import pytest

from reanalysis_smooth import ConfigError
from reanalysis_smooth.config.load import load

GOOD = """\
method: dhm
variables: [temp]
inputs:
  analysis: a_*.nc
  increment: i_*.nc
decay: {gamma: 0.7}
output: out/
"""


@pytest.fixture
def read(tmp_path):
    def read(text, *overrides):
        path = tmp_path / "run.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load(path, overrides)

    return read


def test_all_problems_come_at_once_with_line_and_suggestion(read):
    text = (
        GOOD.replace("gamma: 0.7", "gama: 0.7").replace("increment:", "incremnt:")
        + "lag: soon\nridge: 1\n"
    )
    with pytest.raises(ConfigError) as caught:
        read(text)
    message = str(caught.value)
    for part in (
        "run.yaml:6: decay: unknown key 'gama'",
        "did you mean 'gamma'",
        "run.yaml:5",
        "did you mean 'increment'",
        "run.yaml:8: lag",
        "run.yaml:9: ridge: dhm does not use",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("decay.gamma=1.5", "from 0 to 1"),
        ("decay.gamma=nan", "from 0 to 1"),
        ("decay.tau=3 days", "both gamma and tau"),
        ("decay=null", "dhm needs 'decay'"),
        ("inputs.increment=null", "needs two of"),
        ("inputs.increment=a_*.nc", "very same values"),
        ("inputs.increment.names={tmp: x}", "did you mean 'temp'"),
        ("inputs.analysis_variance=v.nc", "no role 'analysis_variance'"),
        ("method=dmh", "did you mean 'dhm'"),
        ("lag=-1", "not negative"),
        ("output=out/{date}.nc", "no placeholder"),
        ("output=${NOT_SET_ANYWHERE}/x.nc", "NOT_SET_ANYWHERE is not set"),
        ("output.members=true", "writes no members"),
        ("bounds.temp=[1, 0]", "lowest, highest"),
        ("variables=[a, a]", "once"),
        ("gamma", "expected KEY=VALUE"),
    ],
)
def test_wrong_values_are_refused(read, override, message):
    with pytest.raises(ConfigError, match=message):
        read(GOOD, override)


def test_overrides_reach_into_short_forms_and_remove_keys(read, tmp_path, monkeypatch):
    monkeypatch.setenv("RUN", "seven")
    config = read(
        GOOD,
        "decay.gamma=null",
        "decay.tau=3d",
        "inputs.analysis.names=t",
        "output.path=${RUN}/x.nc",
    )
    assert (config.decay.gamma, str(config.decay.tau)) == (None, "3 days")
    assert config.inputs["analysis"].files[0].text == "a_*.nc"
    assert config.output.path.format({}) == str(tmp_path / "seven" / "x.nc")


def test_an_override_leaves_the_other_uses_of_an_anchor_alone(read):
    text = GOOD.replace("a_*.nc", "&a {files: a.nc, names: x}").replace(
        "i_*.nc", "{<<: *a, names: y}"
    )
    config = read(text, "inputs.analysis.files=b.nc")
    assert [source.files[0].text for source in config.inputs.values()] == ["b.nc", "a.nc"]
