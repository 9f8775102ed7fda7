"""How often the 90 % interval of bedload holds the truth, in simulated floods at misdescribed sites."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

from harness import cpu_seconds, heading

# isort: split
import numpy as np

from khola.methods.sediment import (
    Doubt,
    Inversion,
    Site,
    Uncertainty,
    bedload_spectrum,
    turbulence_spectrum,
)

FREQUENCY_HZ = 2 ** ((np.arange(6, 26) + 0.5) / 6)
SITES = (
    Site(distance_m=600, width_m=50, slope=0.0244, grain_median_m=0.15),
    Site(distance_m=100, width_m=30, slope=0.015, grain_median_m=0.08),
)
STEPS = 13
# The least and greatest share of its capacity that a flood carries.
WELL_SUPPLIED, STARVED = (0.1, 1), (0.001, 0.1)


class Outcome(NamedTuple):
    """Of one flood. All but `total_inside` are for its peak."""

    flux_inside: bool
    total_inside: bool
    depth_inside: bool
    resolved: bool
    interval_ratio: float


def capacity_m2_s(site, depth_m):
    """What the flow could carry, by the law of Meyer-Peter and Müller."""
    shields = depth_m * site.slope / (1.65 * site.grain_median_m)
    return 8 * (shields - 0.047).clip(0) ** 1.5 * np.sqrt(1.65 * 9.81 * site.grain_median_m**3)


def simulate_flood(nominal, supply, random, steps=STEPS):
    """Depth, flux and noisy spectra at a site that differs from its description by the default errors."""
    errors = Uncertainty()
    site = replace(
        nominal,
        grain_median_m=nominal.grain_median_m * random.lognormal(0, errors.grain_median),
        grain_spread=nominal.grain_spread * random.lognormal(0, errors.grain_spread),
        phase_velocity_m_s=nominal.phase_velocity_m_s * random.lognormal(0, errors.phase_velocity),
        quality_factor=nominal.quality_factor * random.lognormal(0, errors.quality_factor),
    )
    depth_m = random.uniform(2.5, 5) * (0.6 + 0.4 * np.sin(np.linspace(0, np.pi, steps)))
    flux_m2_s = 10 ** random.uniform(*np.log10(supply)) * capacity_m2_s(site, depth_m)
    power = bedload_spectrum(site, FREQUENCY_HZ, depth_m, flux_m2_s, drag_limit_m=0.1)
    power += turbulence_spectrum(site, FREQUENCY_HZ, depth_m)
    resonance_db = random.normal(0, 3) * np.exp(-(np.log2(FREQUENCY_HZ / random.uniform(2, 20)) ** 2) / 0.5)
    ground_db = random.normal(0, errors.amplification_db) + resonance_db
    return depth_m, flux_m2_s, 10 * np.log10(power) + ground_db + random.normal(0, 1, power.shape)


def outcomes(floods, supply, *, gauged, steps=STEPS):
    random = np.random.default_rng(2012)
    inversions = [Inversion(site, FREQUENCY_HZ) for site in SITES]
    for number in range(floods):
        depth_m, flux_m2_s, spectra_db = simulate_flood(SITES[number % 2], supply, random, steps)
        gauged_m = depth_m * random.lognormal(0, Uncertainty().depth)
        found = inversions[number % 2].estimate(spectra_db, gauged_m if gauged else np.nan)
        # An absent lower limit is zero, and so is an absent upper one: no answer counts as a miss.
        low, _, high = np.nan_to_num(found.flux_m2_s).T
        peak = steps // 2
        yield Outcome(
            low[peak] <= flux_m2_s[peak] <= high[peak],
            low.sum() <= flux_m2_s.sum() <= high.sum(),
            found.depth_m[peak, 0] <= depth_m[peak] <= found.depth_m[peak, 2],
            found.doubt[peak] == Doubt.NONE,
            found.flux_m2_s[peak, 2] / found.flux_m2_s[peak, 0],
        )


def main():
    heading("Bedload in 100 simulated floods: how many have the truth inside the 90 % interval")
    for supply, gauged in product((WELL_SUPPLIED, STARVED), (True, False)):
        found = outcomes(100, supply, gauged=gauged)
        flux, total, depth, resolved, ratio = map(np.array, zip(*found, strict=True))
        print(
            f"{supply[0]:.1%} to {supply[1]:.0%} of capacity, {'with' if gauged else 'without'} a gauge: "
            f"peak flux {flux.sum()}, total {total.sum()}, "
            f"depth {depth.sum()}; resolved {resolved.sum()}, of which inside {flux[resolved].sum()}; "
            f"median width a factor of {np.median(ratio[resolved]) if resolved.any() else np.nan:.0f}"
        )
    inversion = Inversion(SITES[0], FREQUENCY_HZ)
    spectra_db = np.tile(simulate_flood(SITES[0], WELL_SUPPLIED, np.random.default_rng(1))[2], (10, 1))
    print(f"Library: {cpu_seconds(lambda: Inversion(SITES[0], FREQUENCY_HZ)):.2f} s")
    each_s = cpu_seconds(lambda: inversion.estimate(spectra_db)) / len(spectra_db)
    print(f"Each spectrum: {1000 * each_s:.1f} ms")


if __name__ == "__main__":
    main()
