"""No way of storing an archive may be slower with rsmooth than with a netCDF4 loop."""

import sys
from dataclasses import replace

from benchmarks.archives import Layout, make
from benchmarks.measure import RSMOOTH, Bench, check_equal, table


def _cases(bench: Bench) -> dict[str, Layout]:
    plain = bench.size(Layout(), Layout((4, 30, 40), 4))
    levels, rows, columns = plain.shape
    deflated = replace(plain, deflate=True, cycles=bench.size(10, 4))
    return {
        "NetCDF-3": replace(plain, format="NETCDF3_64BIT_OFFSET"),
        "packed, NetCDF-3": replace(plain, format="NETCDF3_64BIT_OFFSET", packed=True),
        "one chunk a field": replace(deflated, chunks=(1, *plain.shape)),
        "chunks of 10 times": replace(
            deflated, per_file=10, chunks=(min(10, deflated.cycles), 1, rows // 2, columns // 2)
        ),
        "chunks differ by role": replace(
            deflated, increment_chunks=(1, levels // 4, rows // 4, columns // 4)
        ),
        "one file with all times": replace(plain, per_file=plain.cycles),
        "100,000 cycles of 40 values": Layout(
            (40,), bench.size(100_000, 50), ("temp",), per_file=100_000
        ),
        "20 variables a file": replace(
            plain,
            shape=(levels // 4, rows, columns),
            cycles=deflated.cycles,
            names=tuple(f"v{n}" for n in range(20)),
        ),
        "2-D fields, deflated": replace(
            deflated, shape=(rows, columns), cycles=bench.size(300, 4), names=("temp",)
        ),
        "1,000 files of 160 values": Layout((2, 8, 10), bench.size(1000, 4)),
    }


def layouts(bench: Bench) -> None:
    archive, rows = bench.folder / "archive", []
    for name, layout in _cases(bench).items():
        config = make(archive, layout)
        slow = layout.deflate or layout.packed or layout.cycles >= 1000
        ours, peer = bench.beside(config, "netcdf4", archive, 1 if slow else 3)
        check_equal(config["output"], archive / "peer", layout.names)
        rows.append(
            [name, ours.seconds, peer.seconds, peer.seconds / ours.seconds, ours.peak, peer.peak]
        )
    table(
        "Layouts", ["", "rsmooth, s", "netCDF4 loop, s", "ratio", "rsmooth, MB", "loop, MB"], rows
    )


def start(bench: Bench) -> None:
    commands = {
        "rsmooth --help": [*RSMOOTH, "--help"],
        "import netCDF4": [sys.executable, "-c", "import netCDF4"],
    }
    table(
        "Start-up",
        ["", "seconds"],
        [[name, bench.time(words).seconds] for name, words in commands.items()],
    )
