"""A folder of simulated data, with its truth and a configuration to analyse it."""

import json
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.config.loading import validate
from khola.config.template import render_configuration
from khola.core.errors import InputError
from khola.core.times import format_time, to_ns
from khola.methods.surface_waves import LayeredModel, rayleigh_mode
from khola.simulate import recording
from khola.simulate.impacts import Impacts
from khola.simulate.pulses import SAMPLING_HZ, tabulate_pulses
from khola.simulate.shaking import ground_velocity

CONFIGURATION, TRUTH, WAVEFORMS = "khola.toml", "truth.json", "waveforms"

_STATIONS, _RIVER = "stations.xml", "river.geojson"
_TRUTH_FREQUENCIES_HZ = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20)


def simulate_impacts(
    folder: Path,
    scenario: str,
    impacts: Impacts,
    model: LayeredModel,
    *,
    start_ns: int,
    duration_s: float,
    seed: int,
    on_progress: Callable[[float], None],
) -> dict[str, Any]:
    """Write the folder and return the truth. `on_progress` is given the seconds simulated so far."""
    geometry, end_ns = impacts.geometry, start_ns + to_ns(duration_s)
    if end_ns > time.time_ns():
        raise InputError("--start: the data would end in the future, where Khola refuses them; start earlier")
    # An old store would add another simulation's data to this one's.
    for name in (CONFIGURATION, TRUTH, WAVEFORMS, _STATIONS, _RIVER, "store"):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: already exists; choose an empty folder")
    settings = {
        "site": {"name": f"Simulated data ({scenario})"},
        "stations": {"inventory": [_STATIONS]},
        "river": {"lines": {geometry.river_name: _RIVER}},
    }
    validate(settings, folder, source="simulate")
    table = tabulate_pulses(model, impacts.farthest_km)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        recording.write_river(folder / _RIVER, geometry)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; choose a writable folder") from None
    recording.write_stations(folder / _STATIONS, geometry.stations, SAMPLING_HZ)

    # With the scenario in the seed, S4 is independent of the runs that it corrects.
    ground_rng, instrument_rng = np.random.default_rng([seed, *scenario.encode()]).spawn(2)

    def blocks() -> Iterator[NDArray[np.float32]]:
        done = 0
        for block in ground_velocity(impacts, table, round(duration_s * SAMPLING_HZ), ground_rng):
            yield block
            done += block.shape[1]
            on_progress(done / SAMPLING_HZ)

    recording.write_waveforms(
        folder / WAVEFORMS, geometry.stations, blocks(), start_ns, SAMPLING_HZ, instrument_rng
    )
    mode = rayleigh_mode(model, _TRUTH_FREQUENCIES_HZ)
    truth = {
        "simulated": True,
        "scenario": scenario,
        "seed": seed,
        "start": format_time(start_ns),
        "end": format_time(end_ns),
        "sampling_hz": SAMPLING_HZ,
        "stations": [station.code for station in geometry.stations],
        "river": geometry.river_name,
        **impacts.truth(),
        "model": asdict(model),
        "rayleigh": {name: values.tolist() for name, values in asdict(mode).items()},
        "instrument": {"counts_per_m_s": recording.COUNTS_PER_M_S, "noise_rms_m_s": recording.NOISE_RMS_M_S},
    }
    (folder / TRUTH).write_text(json.dumps(truth, indent=2) + "\n")
    # Last, so that an interrupted run cannot be taken for a whole one.
    (folder / CONFIGURATION).write_text(render_configuration(settings), encoding="utf-8")
    return truth
