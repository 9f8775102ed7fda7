import numpy as np
import pytest

from khola.core.times import DAY_NS, HOUR_NS
from khola.store import cuts
from khola.store.database import Store
from khola.store.series import Series


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def test_a_short_cut_does_not_hide_a_longer_earlier_one(store):
    long, short = (cuts.Header(*span, 28, 85, None, None, None) for span in ((0, 100), (10, 20)))
    for header in (long, short):
        cuts.save_header(store, "XX.A..BHZ", header)
    found = [cuts.header(store, "XX.A..BHZ", start_ns, start_ns + 5) for start_ns in (15, 50, 100)]
    assert found == [short, long, None]


def test_the_newest_value_may_precede_a_day_that_was_emptied(store):
    series = Series(store, "power@1", HOUR_NS, 1)
    for start_ns, value in ((HOUR_NS, 1.0), (3 * DAY_NS, 2.0), (3 * DAY_NS, np.nan)):
        series.put("A", start_ns, np.array([value]))
    assert series.newest("A") == (HOUR_NS, [1.0])
    series.put("A", HOUR_NS, np.array([np.nan]))
    assert series.newest("A") is None
