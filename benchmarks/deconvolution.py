"""Iterative deconvolution of simulated records, beside the rf package. Both search every lag."""

from harness import cpu_seconds, heading

# isort: split
import numpy as np
from rf.deconvolve import deconv_iterative

from khola.methods.teleseism import iterative_deconvolution
from khola.methods.teleseism.components import band_pass
from khola.simulate.teleseisms import CRUST, ground_motion, ground_noise

RATE_HZ, WIDTH, RECORDS = 10, 2.0, 20


def main() -> None:
    rng, records = np.random.default_rng(0), []
    for slowness in np.linspace(0.04, 0.08, RECORDS):
        # From the south, north is radial.
        motion = ground_motion(CRUST, slowness, 180, rng, RATE_HZ, 30, 160)
        records.append(
            band_pass(motion + 3 * ground_noise(rng, RATE_HZ, motion.shape[1]), 300, RATE_HZ, (0.08, 0.8))
        )

    for spikes in (100, 400):

        def theirs(spikes: int = spikes) -> list[np.ndarray]:
            options = (RATE_HZ, 10, WIDTH / (np.pi * np.sqrt(2)), spikes, 0.01)
            return [
                deconv_iterative([radial], vertical, *options, normalize=None)[0][0]
                for vertical, radial, _ in records
            ]

        def ours(spikes: int = spikes) -> list[np.ndarray]:
            return [
                iterative_deconvolution(radial, vertical, RATE_HZ, WIDTH, (-10, 189.9), spikes).values
                for vertical, radial, _ in records
            ]

        agreement = min(np.corrcoef(a[:900], b[:900])[0, 1] for a, b in zip(ours(), theirs(), strict=True))
        theirs_ms, ours_ms = (1000 * cpu_seconds(work) / RECORDS for work in (theirs, ours))
        print(f"Up to {spikes} spikes: rf {theirs_ms:.1f} ms, Khola {ours_ms:.2f} ms;", end=" ")
        print(f"{theirs_ms / ours_ms:.0f} times as fast, and correlated at {agreement:.4f} or more")


if __name__ == "__main__":
    heading(__doc__)
    main()
