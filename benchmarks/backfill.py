"""`khola backfill` of a simulated SDS tree through every scheduled product, beside ObsPy only reading it.

There are 25 stations with three components at 100 Hz, in records of 512 bytes. The settings are the defaults.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from harness import cpu_seconds, heading

# isort: split
import obspy

from khola.core.times import DAY_NS, HOUR_NS
from khola.store.archive import sds_path
from season import JUNE_NS, Valley
from support import Site, spawn, write


def prepare(folder: Path, hours: int) -> Site:
    valley, span = Valley(25), (JUNE_NS, JUNE_NS + hours * HOUR_NS)
    for day_ns in range(*span, DAY_NS):
        for channel, records in valley.packed(day_ns, min(day_ns + DAY_NS, span[1])):
            write(folder / "sds" / sds_path(channel, day_ns), records)
    return valley.site(folder, span)


def main(folder: Path, hours: int) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    site = prepare(folder, hours)
    started_s, before = time.monotonic(), os.times()
    assert spawn("backfill", folder / "sds", "-c", site.config, stderr=subprocess.DEVNULL).wait() == 0
    wall_s, cpu_s = time.monotonic() - started_s, sum(os.times()[2:4]) - sum(before[2:4])
    assert site.status()["pending_windows"] == 0
    files = list((folder / "sds").rglob("*.D.*"))
    reading_s = cpu_seconds(lambda: all(obspy.read(path) for path in files), 1)
    print(f"{hours} h took {wall_s:.0f} s and {cpu_s:.0f} CPU s: {3600 * hours / wall_s:.0f} times real time")
    print(f"That is {cpu_s / reading_s:.0f} times the CPU that ObsPy takes to read the files")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    heading(__doc__.splitlines()[0])
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().hours)
