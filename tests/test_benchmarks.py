import pytest

from benchmarks.__main__ import BENCHMARKS
from benchmarks.measure import Bench


@pytest.mark.parametrize("name", BENCHMARKS)
def test_runs_and_agrees_with_its_peers_at_toy_size(name, tmp_path, capsys):
    BENCHMARKS[name](Bench(tmp_path, toy=True, repeats=1))
    assert "| --- |" in capsys.readouterr().out
