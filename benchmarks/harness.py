"""Timing for the benchmarks. Import it first: it pins the numerical libraries to one thread."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"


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
