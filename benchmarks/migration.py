"""1,710 simulated receiver functions from 15 GANSSER stations, on a 2 km grid to 100 km.

It needs KHOLA_TEST_DATA.
"""

import harness  # isort: skip

import os
import resource
import time
from pathlib import Path

from dipping import gathers, uniform_earth, western_array
from khola.methods.imaging import Volume, image_by_migration

harness.heading(__doc__)
array = gathers(western_array(Path(os.environ["KHOLA_TEST_DATA"])), 18, 114)
volume, started_s = Volume.covering(array), [time.process_time()]


def timed(project, boxes):
    yield from map(project, boxes)
    started_s.append(time.process_time())
    print(f"Iteration {len(started_s) - 1}: {started_s[-1] - started_s[-2]:.1f} s")


found = image_by_migration(volume, array, uniform_earth(volume), mapper=timed)
print("Scores", *(f"{score:.3f}" for score in found.scores))
print(
    f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB;"
    f" foreseen {volume.needed_bytes(15) / 1e6:.0f} MB"
)
