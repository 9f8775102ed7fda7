"""Lines through time that break where data are absent."""

import numpy as np
from numpy.typing import NDArray

from khola.figures.style import dates_of
from khola.methods.sediment.site import Floats


def with_gaps(times_ns: NDArray[np.int64], values: Floats, longest_step_ns: int) -> tuple[Floats, Floats]:
    """Dates and values, with NaN put into every longer step."""
    breaks = np.flatnonzero(np.diff(times_ns) > longest_step_ns) + 1
    return dates_of(np.insert(times_ns, breaks, times_ns[breaks])), np.insert(values, breaks, np.nan, axis=0)
