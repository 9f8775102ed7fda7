"""Hourly spectra of one simulated day at 100 Hz, beside ObsPy's PPSD."""

import tracemalloc
from collections.abc import Callable

from harness import cpu_seconds, heading

# isort: split
import numpy as np
import obspy
from obspy.signal import PPSD

from khola.methods.quality import PERIODS_S, acceleration_correction_db, count_spikes, smoothed_density_db
from khola.readers.responses import VelocityResponse

RATE_HZ, HOUR = 100, 360_000


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    # ObsPy's own example station has a full response, with its filter stages.
    inventory = obspy.read_inventory().select(station="FUR", channel="HHZ")
    samples = np.random.default_rng(0).normal(0, 50, 24 * HOUR).cumsum().astype(np.int32)
    header = {"network": "GR", "station": "FUR", "channel": "HHZ", "sampling_rate": RATE_HZ}
    trace = obspy.Trace(samples, header | {"starttime": obspy.UTCDateTime(2010, 1, 1)})

    def theirs() -> PPSD:
        peer = PPSD(trace.stats, inventory)
        peer.add(trace)
        return peer

    def ours() -> np.ndarray:
        acceleration_correction_db.cache_clear()
        response = VelocityResponse(inventory[0][0][0].response, RATE_HZ)
        hours = (samples[first : first + HOUR] for first in range(0, 23 * HOUR + 1, HOUR // 2))
        return np.array(
            [
                smoothed_density_db(hour, RATE_HZ) + acceleration_correction_db(response, HOUR, RATE_HZ)
                for hour in hours
            ]
        )

    peer, found = theirs(), ours()
    used = (PERIODS_S >= 0.05) & (PERIODS_S <= 200)
    expected_db = np.interp(
        np.log(PERIODS_S), np.log(peer.period_bin_centers), np.median(peer.psd_values, axis=0)
    )
    theirs_s, ours_s = cpu_seconds(theirs, 2), cpu_seconds(ours)
    print(f"PPSD {theirs_s:.2f} s for {len(peer.psd_values)} segments; Khola {ours_s:.2f} s for {len(found)}")
    memory_ratio = peak_megabytes(ours) / peak_megabytes(theirs)
    print(f"Khola is {theirs_s / ours_s:.1f} times as fast, in {memory_ratio:.2f} of the memory")
    print(f"Medians differ by up to {np.abs(np.median(found, axis=0) - expected_db)[used].max():.2f} dB")
    print(f"Counting the day's spikes takes {cpu_seconds(lambda: count_spikes(samples)):.2f} s")


if __name__ == "__main__":
    heading(__doc__)
    main()
