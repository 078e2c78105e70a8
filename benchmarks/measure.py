"""Time a command, watch its memory, and print the results as tables."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

RSMOOTH = [sys.executable, "-m", "reanalysis_smooth"]
PEERS = [sys.executable, str(Path(__file__).with_name("peers.py"))]


@dataclass(frozen=True)
class Bench:
    folder: Path
    toy: bool  # tiny sizes, so that the tests can keep the benchmarks working
    repeats: int

    def size(self, full: Any, toy: Any) -> Any:
        return toy if self.toy else full

    def time(
        self, command: Sequence[object], output: Path | None = None, repeats: int | None = None
    ) -> "Timing":
        """The fastest of a few runs. Each starts with no output and no writes pending."""
        timings = []
        for _ in range(min(repeats or self.repeats, self.repeats)):
            if output:
                shutil.rmtree(output, ignore_errors=True)
                output.mkdir(parents=True)
            if not self.toy:
                os.sync()
            timings.append(_run([str(word) for word in command]))
        return min(timings, key=lambda timing: timing.seconds)

    def turns(self, rounds: int, *runs: Callable[[], "Timing"]) -> list["Timing"]:
        """The fastest of each. They take turns, so that a shared machine's slow spells fall on all."""
        timings = [[run() for run in runs] for _ in range(min(rounds, self.repeats))]
        return [min(own, key=lambda timing: timing.seconds) for own in zip(*timings, strict=True)]

    def beside(
        self, config: dict[str, Any], peer: str, archive: Path, rounds: int = 3
    ) -> list["Timing"]:
        """The fastest runs of rsmooth and of a peer, which writes to `archive / "peer"`."""
        command = [*PEERS, peer, archive, archive / "peer", *config["variables"]]
        return self.turns(
            rounds,
            lambda: self.rsmooth(config, repeats=1),
            lambda: self.time(command, archive / "peer", 1),
        )

    def rsmooth(
        self,
        config: dict[str, Any],
        *options: object,
        verb: str = "run",
        fresh: bool = True,
        repeats: int | None = None,
    ) -> "Timing":
        path = self.folder / "config.json"
        path.write_text(json.dumps(config, default=str))
        output = Path(config["output"]) if fresh else None
        return self.time([*RSMOOTH, verb, "-q", path, *options], output, repeats)


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak: float  # resident megabytes
    own: float  # of those, the most that were not pages of files


def _run(command: list[str]) -> Timing:
    peaks = {"VmHWM": 0.0, "RssAnon": 0.0}
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.03):
            with suppress(OSError), open(f"/proc/{process.pid}/status") as status:
                for name, _, value in (line.partition(":") for line in status):
                    if name in peaks:
                        peaks[name] = max(peaks[name], int(value.split()[0]) * 1024 / 1e6)

    started = time.perf_counter()
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    threading.Thread(target=watch, daemon=True).start()
    errors = process.communicate()[1]
    seconds = time.perf_counter() - started
    done.set()
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{errors}")
    return Timing(seconds, peaks["VmHWM"], peaks["RssAnon"])


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*.nc")) / 1e6


def check_equal(one: Path, other: Path, names: Sequence[str], tolerance: float = 2e-5) -> None:
    """Raise unless both folders hold the same files with the same values and masks."""
    files = [
        sorted(path.relative_to(folder) for path in folder.rglob("*.nc")) for folder in (one, other)
    ]
    if files[0] != files[1] or not files[0]:
        raise AssertionError(f"{one} and {other} hold different files")
    for path in files[0]:
        with netCDF4.Dataset(one / path) as first, netCDF4.Dataset(other / path) as second:
            for name in names:
                ours, theirs = (np.ma.filled(file[name][:], np.nan) for file in (first, second))
                if (np.isnan(ours) != np.isnan(theirs)).any() or np.nanmax(
                    abs(ours - theirs)
                ) > tolerance:
                    raise AssertionError(f"{name} differs between {one / path} and {other / path}")


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    def cell(value: object) -> str:
        return f"{value:.{0 if value >= 100 else 2}f}" if isinstance(value, float) else str(value)

    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
