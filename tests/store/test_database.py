import sys

import numpy as np

from khola.core.times import DAY_NS, HOUR_NS
from khola.store.database import Store
from khola.store.series import Series


def write(series, times):
    for count in range(times):
        series.put("written", 0, np.array([count], float))


def test_writing_for_long_holds_no_more_memory(tmp_path):
    series = Series(Store(tmp_path), "levels", HOUR_NS, 1)
    write(series, 1)
    before = sys.getallocatedblocks()
    write(series, 16_000)
    assert sys.getallocatedblocks() - before < 8000
    assert series.read("written", (0, DAY_NS))[1].tolist() == [[15_999]]


def test_rows_that_are_being_read_outlast_many_writes(tmp_path):
    series = Series(Store(tmp_path), "levels", HOUR_NS, 1)
    for day in range(3):
        series.put("read", day * DAY_NS, np.array([day], float))
    days = series.days("read", (0, 3 * DAY_NS))
    next(days)
    write(series, 6000)
    assert [values.item() for _, values in days] == [1, 2]
