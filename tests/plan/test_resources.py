import pytest

from reanalysis_smooth.plan import resources


@pytest.fixture
def groups(tmp_path, monkeypatch):
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    monkeypatch.setattr(resources.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


def test_slurm(groups, monkeypatch):
    assert resources.granted_workers() == 64
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "24(x2)")
    assert resources.granted_workers() == 24
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (resources.granted_workers(), resources.granted_memory()) == (3, 300 * 2**20)


@pytest.mark.parametrize(
    "files",
    [
        {
            "self": "0::/job/step",
            "job/cpu.max": "250000 100000",
            "job/memory.max": "5000000",
            "job/step/memory.max": "max",
        },
        {
            "self": "4:cpu,cpuacct:/job\n3:memory:/job",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            "memory/job/memory.limit_in_bytes": "5000000",
        },
    ],
    ids=["v2", "v1"],
)
def test_cgroups(groups, files):
    groups(files)
    assert (resources.granted_workers(), resources.granted_memory()) == (3, 5_000_000)
