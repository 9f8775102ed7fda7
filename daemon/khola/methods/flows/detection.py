"""Deciding, from the data up to a moment, whether a flow is in sight."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from khola.methods.flows.fitting import Course
from khola.methods.flows.peaks import sight_peaks
from khola.methods.flows.sighting import Criteria, Sighting
from khola.methods.flows.tracks import sight_tracks

HISTORY_S = 6000


def find_sightings(
    levels_db: NDArray[np.floating],
    stations_km: NDArray[np.float64],
    courses: Sequence[Course],
    criteria: Criteria = Criteria(),  # noqa: B008 - It is frozen.
    after_s: float = 0,
) -> list[Sighting]:
    """Look every 20 s after `after_s`, each time using no later data and at most 100 minutes of earlier.

    `levels_db` is by station and ten seconds from time zero, as `measure_levels` gives it, in any unit.
    """
    if len(stations_km) < criteria.stations:
        return []
    given = (levels_db, stations_km, courses, criteria, after_s)
    return sorted([*sight_tracks(*given), *sight_peaks(*given)])
