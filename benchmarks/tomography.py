"""One period of 17,020 simulated paths through `khola tomo`, and what a run does to a daemon's ingest."""

import harness  # isort: skip

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from khola.simulate.seedlink_server import ReplayServer
from khola.store.database import Store
from support import Site, free_port, items, network, serving, spawn, wait_for
from surveys import nepal_table


def timed(table: Path, *options: object) -> tuple[float, float]:
    """Seconds by the clock, and peak memory in MB."""
    started_s = time.monotonic()
    with Path(os.devnull).open("w") as nowhere:
        process = spawn("tomo", "--table", table, *options, stdout=nowhere, stderr=nowhere, cwd=table.parent)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.monotonic() - started_s, usage.ru_maxrss / 1024


def ingest_delays_s(folder: Path, table: Path) -> dict[str, list[float]]:
    """From handing a minute of three stations to the server, until the store has it."""
    site = Site(folder, port=(port := free_port()))
    server, delays_s, minutes = ReplayServer([]), {}, iter(range(10**6))
    with serving(server, port) as call, site.daemon():
        store = Store(folder / "store")

        def send() -> float:
            records, started_s = network(60 * next(minutes), 60), time.monotonic()
            call(server.extend, items(records))
            while (store.value("SELECT min(newest_ns) FROM channels") or 0) < records[-1].end_ns:
                time.sleep(0.005)
            return time.monotonic() - started_s

        wait_for(lambda: any(feed["connected"] for feed in site.status()["feeds"]))
        delays_s["idle"] = [send() for _ in range(60)][20:]
        with Path(os.devnull).open("w") as nowhere:
            run = spawn(
                "tomo",
                "--table",
                table,
                "--grid-deg",
                0.12,
                "-c",
                site.config,
                stderr=nowhere,
                stdout=nowhere,
            )
            wait_for(lambda: store.is_locked("runs"))
            delays_s["during a run"] = [send() for _ in range(40)]
            assert store.is_locked("runs")
            run.kill()
    return delays_s


def main() -> None:
    harness.heading("Tomography")
    with tempfile.TemporaryDirectory() as scratch:
        paths = nepal_table(Path(scratch) / "paths.csv")
        timed(paths, "--grid-deg", 1)  # Compiles the kernels.
        for method in ("straight", "both"):
            for grid in (("--grid-deg", 0.3), ()):
                print(
                    "{}, {}: {:.1f} s, {:.0f} MB".format(
                        method,
                        "0.3 degrees" if grid else "its own grid",
                        *timed(paths, "--method", method, *grid),
                    )
                )
        for when, delays in ingest_delays_s(Path(scratch) / "site", paths).items():
            print(
                f"Ingest delay {when}: median {1000 * np.median(delays):.0f} ms,"
                f" longest {1000 * max(delays):.0f} ms"
            )


if __name__ == "__main__":
    main()
