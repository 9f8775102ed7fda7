"""The simulations of Burtin et al. (2010), on the Hi-CLIMB stations and the Trisuli River.

It needs KHOLA_TEST_DATA.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import heading

# isort: split
import numpy as np

from khola.methods.geodesy import distance_km

CASES = {
    "S1": ["S1"],
    "S2": ["S2"],
    "S3": ["S3"],
    "S3, reaches of 3 km": ["S3", "--reach", "13:16", "--reach", "42:45"],
    "S4": ["S4"],
    "S4, another seed": ["S4", "--seed", "1"],
}


def khola(*arguments: object) -> str:
    command = [sys.executable, "-m", "khola", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def limits(values: np.ndarray) -> str:
    return f"{np.nanmin(values):.2f}-{np.nanmax(values):.2f}"


def report(name: str, truth: dict, row: dict) -> None:
    chainage_km = np.array(row["chainage_km"])
    coherence, corrected, power_db = (
        np.array(row[key], float) for key in ("coherence", "corrected", "source_power_db")
    )
    print(f"{name}: {row['velocity_km_s']:.1f} km/s, {row['pairs']} pairs, reliable: {row['reliable']}")
    print(f"  coherence {limits(coherence)}, highest at {chainage_km[np.nanargmax(coherence)]} km")
    print(f"  corrected {limits(corrected)}; peak_chainage_km {row['peak_chainage_km']}")
    if point := truth["point"]:
        miss_km = distance_km(
            point["latitude"], point["longitude"], row["peak_latitude"], row["peak_longitude"]
        )
        print(f"  the map's peak is {miss_km:.2f} km from the point")
    power = np.nan_to_num(10 ** (power_db / 10))
    for reach in truth["reaches"]:
        inside = (chainage_km >= reach["from_km"] - 1) & (chainage_km <= reach["to_km"] + 1)
        print(
            f"  reach {reach['from_km']}-{reach['to_km']} km, to within 1 km:"
            f" coherence up to {coherence[inside].max():.2f},"
            f" {power[inside].sum() / max(power.sum(), 1e-99):.0%} of the source power"
        )
    if len(truth["reaches"]) == 2:
        between = (chainage_km > truth["reaches"][0]["to_km"] + 1) & (
            chainage_km < truth["reaches"][1]["from_km"] - 1
        )
        print(f"  between them: coherence {coherence[between].min():.2f}-{coherence[between].max():.2f}")


if __name__ == "__main__":
    heading(__doc__.splitlines()[0])
    geometry = Path(os.environ["KHOLA_TEST_DATA"]) / "himalaya-geometry"
    inputs = ("--inventory", geometry / "stationxml", "--river", geometry / "trisuli_centreline.csv")
    for name, arguments in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "simulated"
            khola("simulate", *arguments, *inputs, "-o", folder)
            khola("backfill", folder / "waveforms", "-c", folder / "khola.toml")
            (row,) = json.loads(khola("show", "river", "--json", "-c", folder / "khola.toml"))
            report(name, json.loads((folder / "truth.json").read_text()), row)
