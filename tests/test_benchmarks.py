import pytest

from benchmarks import papers
from benchmarks.__main__ import BENCHMARKS
from benchmarks.measure import Bench


@pytest.mark.parametrize("name", BENCHMARKS)
def test_runs_and_agrees_with_its_peers_at_toy_size(name, tmp_path, capsys):
    BENCHMARKS[name](Bench(tmp_path, toy=True, repeats=1))
    assert "| --- |" in capsys.readouterr().out


@pytest.mark.parametrize("experiment", papers.EXPERIMENTS, ids=lambda function: function.__name__)
def test_the_papers_run_at_toy_size(experiment, tmp_path, capsys):
    experiment(
        tmp_path,
        1,
        "--cycles=4",
        *["--shape=16x16", "--paths=5", "--members=10"] * (experiment is papers.vorticity),
    )
    printed = capsys.readouterr().out
    assert "nan" not in printed and ("| --- |" in printed or (tmp_path / "sample.png").exists())
