"""The river map: 25 stations, 30 frequencies, 41 velocities, 0.5 km cells. All data are simulated."""

from itertools import combinations

from harness import cpu_seconds, heading

# isort: split
import numpy as np

from khola.methods.noise import Recipe, Segment, correlate, prepare
from khola.methods.river import CoherenceMap, Grid, map_coherence, narrowband_envelopes
from khola.simulate.noise import point_source_noise

FREQUENCIES_HZ = np.arange(2.75, 10.01, 0.25)
VELOCITIES_KM_S = np.arange(1, 5.01, 0.1)
RECIPE = Recipe((1, 20), 50, 600)


def stacks_of(
    stations_km: np.ndarray,
    source_km: np.ndarray,
    velocity_km_s: float,
    strength: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """One window of a point source under each station's own noise of RMS 1."""
    ground = point_source_noise(
        stations_km, [source_km], [strength], rng, duration_s=600, sampling_hz=50, velocity_km_s=velocity_km_s
    )
    traces = [prepare([Segment(0, 50, row + rng.normal(size=len(row)))], RECIPE) for row in ground]
    pairs = np.array(list(combinations(range(len(stations_km)), 2)))
    return correlate(traces, pairs, 2000), pairs


def locate(stations_km: np.ndarray, stacks: np.ndarray, pairs: np.ndarray) -> CoherenceMap:
    envelopes = narrowband_envelopes(stacks, 50, FREQUENCIES_HZ)
    grid = Grid.around(stations_km, 10, 0.5)
    return map_coherence(
        envelopes, envelopes.snr >= 3.5, pairs, stations_km, grid, stations_km, VELOCITIES_KM_S
    )


def speed() -> None:
    rng = np.random.default_rng(0)
    for name, half_size_km in (("a 20 km square", (10, 10)), ("a valley of 20 by 100 km", (10, 50))):
        stations_km = rng.uniform(-1, 1, (25, 2)) * half_size_km
        stacks, pairs = stacks_of(stations_km, np.zeros(2), 3, 3, rng)
        cells = locate(stations_km, stacks, pairs).coherence.size
        cost_s = cpu_seconds(lambda: locate(stations_km, stacks, pairs))  # noqa: B023
        print(f"{name}: {len(pairs)} pairs, {cells:,} cells, {cost_s:.1f} CPU seconds")


def accuracy(trials: int = 40) -> None:
    rng = np.random.default_rng(1)
    errors, false_alarms = [], 0
    for _ in range(trials):
        stations_km, source_km, velocity_km_s = (
            rng.uniform(-10, 10, (12, 2)),
            rng.uniform(-5, 5, 2),
            rng.uniform(2, 4),
        )
        found = locate(stations_km, *stacks_of(stations_km, source_km, velocity_km_s, 3, rng))
        errors.append(
            (
                np.linalg.norm(found.peak_km - source_km),
                abs(found.velocity_km_s - velocity_km_s),
                found.reason is None,
            )
        )
        false_alarms += locate(stations_km, *stacks_of(stations_km, source_km, 3, 0, rng)).reason is None
    distance_km, velocity_error_km_s, reliable = np.array(errors).T
    print(
        f"{trials} random sources and arrays of 12 stations: {reliable.sum():.0f} reliable;"
        f" position off by {np.median(distance_km):.2f} km (median), {distance_km.max():.2f} km (worst);"
        f" velocity by {np.median(velocity_error_km_s):.2f} km/s, {velocity_error_km_s.max():.2f} km/s"
    )
    print(f"The same arrays with no source: {false_alarms} called reliable")


if __name__ == "__main__":
    heading(__doc__)
    speed()
    accuracy()
