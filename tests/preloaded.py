"""What `forking` loads once, for all its processes."""

import gc

import numpy as np
import obspy.taup  # noqa: F401

import khola.cli.main
import khola.readers.stations
import khola.service.daemon  # noqa: F401
from khola.methods.quality import count_spikes

# The first kernel to be called also starts Numba.
count_spikes(np.arange(100))
gc.freeze()
