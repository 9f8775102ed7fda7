"""What counts as a flow, and what is kept of one look at it."""

from dataclasses import dataclass
from typing import NamedTuple

LOOK_EVERY_S = 20


@dataclass(frozen=True)
class Criteria:
    """`stations` must be `excess_db` over their baselines, or one fewer for a steady source.

    `evidence` is a lead in chi-square.
    """

    excess_db: float = 6.0
    stations: int = 3
    speed_m_s: tuple[float, float] = (2.0, 35.0)
    evidence: float = 25.0


class Sighting(NamedTuple):
    """A flow as fitted to the data from `since_s` to `time_s`, when it is at `chainage_km` of `river`."""

    time_s: float
    since_s: float
    river: int
    chainage_km: float
    chainage_sd_km: float
    speed_m_s: float
    speed_sd_m_s: float
    stations: int
    excess_db: float
