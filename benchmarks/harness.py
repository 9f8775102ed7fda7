"""Timing for the benchmarks. Import it first: it pins the numerical libraries to one thread."""

import os
import platform
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"
# The simulated networks are those of the tests.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of some runs."""
    times_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        work()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def heading(title: str) -> None:
    models = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line]
    processor = models[0].partition(": ")[2] if models else platform.machine()
    print(f"\n{title}\n({processor}, {os.cpu_count()} cores, Python {platform.python_version()})")


class Usage(NamedTuple):
    cpu_s: float
    memory_bytes: int
    peak_memory_bytes: int
    open_files: int
    threads: int


def usage_of(pid: int) -> Usage:
    """Of a running process. Its CPU time includes that of its children that have ended."""
    folder = Path(f"/proc/{pid}")
    ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:15]
    status = dict(
        line.split()[:2] for line in (folder / "status").read_text().splitlines() if line.split()[1:]
    )
    return Usage(
        sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"),
        1024 * int(status["VmRSS:"]),
        1024 * int(status["VmHWM:"]),
        len(list((folder / "fd").iterdir())),
        int(status["Threads:"]),
    )
