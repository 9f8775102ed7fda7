"""Intervals, windows and the queue, against models that count one by one."""

import calendar
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from khola.core import times
from khola.core.intervals import holes, total_ns, union
from khola.core.times import DAY_NS, SECOND_NS
from khola.methods.noise import Segment
from khola.store import due
from khola.store.database import Store
from khola.waveforms.merging import cut, merge, without_flat_runs
from khola.waveforms.records import Record

INTERVAL = st.builds(lambda start, length: (start, start + length), st.integers(-40, 40), st.integers(1, 15))
INTERVALS = st.lists(INTERVAL, max_size=8)
TIME_NS = st.integers(-50_000 * DAY_NS, 50_000 * DAY_NS) | st.builds(
    lambda day, step_ns: day * DAY_NS + step_ns, st.integers(-800, 800), st.integers(-1, 1)
)


def points(intervals):
    return {point for interval in intervals for point in range(*interval)}


def runs(some_points):
    groups = groupby(enumerate(sorted(some_points)), lambda each: each[1] - each[0])
    return [(run[0][1], run[-1][1] + 1) for run in (list(group) for _, group in groups)]


@given(INTERVALS, INTERVAL, st.integers(0, 4))
def test_only_gaps_over_the_tolerance_are_holes(intervals, within, tolerance):
    covered = points(intervals)
    gaps = runs(points([within]) - covered)
    assert holes(intervals, within, tolerance) == [gap for gap in gaps if gap[1] - gap[0] > tolerance]
    inner = runs(set(range(min(covered, default=0), max(covered, default=0))) - covered)
    closed = points(gap for gap in inner if gap[1] - gap[0] <= tolerance)
    assert union(intervals, tolerance) == runs(covered | closed)
    assert total_ns(union(intervals)) == len(covered)


@given(TIME_NS, st.sampled_from([1, 7, SECOND_NS, 600 * SECOND_NS, DAY_NS]))
def test_a_time_lies_between_its_nearest_edges(time_ns, step_ns):
    low, high = times.floor_to(time_ns, step_ns), times.ceil_to(time_ns, step_ns)
    assert low % step_ns == high % step_ns == 0
    assert time_ns - step_ns < low <= time_ns <= high < time_ns + step_ns


@given(TIME_NS, st.integers(1, 12), st.integers(1, 12))
def test_months_and_seasons_are_those_of_numpys_calendar(time_ns, first, count):
    def start_ns(month):
        return int(month.astype("datetime64[ns]").astype(int))

    month = np.datetime64(time_ns, "ns").astype("datetime64[M]")
    assert times.month_bounds(time_ns) == (start_ns(month), start_ns(month + 1))
    begun = month - (month.astype(int) - (first - 1)) % 12
    months = [(first - 1 + step) % 12 + 1 for step in range(count)]
    assert times.latest_season(time_ns, months) == (start_ns(begun), start_ns(begun + count))


@given(TIME_NS)
def test_a_written_time_reads_back_to_the_microsecond(time_ns):
    assert times.parse_time(times.format_time(time_ns), "") == time_ns // 1000 * 1000


@given(st.integers(0, 4 * 10**9))
def test_every_spelling_of_a_time_is_one_time(seconds):
    moment = datetime.fromtimestamp(seconds, UTC)
    forms = ["%Y/%m/%d %H:%M:%S", "%d %B %Y %H.%M.%S", "%b %d, %Y %I:%M:%S %p", "%a, %d %b %Y %T GMT"]
    forms += ["%Y%m%d%H%M%S", "%Y%m%d_%H%M%S", "%Y-%jT%T", "%d%b%Y %T", "%Y-%m-%dt%Tz"]
    forms += ["%d.%m.%Y %T", "%m/%d/%Y %T", "%d. %m. %Y %T"] * (moment.day > 12)
    texts = [f"{moment:{form}}" for form in forms]
    texts.append(f"{moment + timedelta(hours=5.75):%Y/%m/%d %T} UTC+5:45")
    for text in texts:
        assert times.parse_time(text, "") == calendar.timegm(moment.timetuple()) * SECOND_NS, text


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("store"))


@given(
    st.integers(1, 12),
    st.lists(
        st.tuples(st.sampled_from(["mark", "take", "finish", "fail"]), INTERVALS), min_size=4, max_size=12
    ),
)
def test_a_window_is_due_until_it_is_computed_after_its_last_mark(store, window_ns, steps):
    key, owed, taken, changed = f"set {window_ns}", set(), None, False
    due.activate(store, key, window_ns, "{}")
    for step, intervals in steps:
        if step == "mark":
            due.mark(store, intervals, key)
            touched = {point // window_ns * window_ns for point in points(intervals)}
            owed, changed = owed | touched, changed or (taken and taken.start_ns in touched)
        elif not taken:
            taken, changed = next(iter(due.waiting(store, key, 1, newest_first=step == "take")), None), False
        elif step != "take":
            (due.finish if step == "finish" else due.postpone)(store, taken)
            owed -= {taken.start_ns} if step == "finish" and not changed else set()
            taken = None
        assert {window.start_ns for window in due.within(store, key, (-99, 99))} == owed
        assert due.days(store, key) == {start_ns // DAY_NS * DAY_NS for start_ns in owed}
    due.deactivate(store, key)


@given(
    INTERVALS,
    st.sampled_from([0.1, 1, 20, 100, 250]),
    st.sampled_from([0, 0.25, 0.5, 0.9]),
    st.integers(1, 30),
)
def test_windows_share_out_every_sample_once(intervals, rate_hz, phase, window_samples):
    """Each sample holds its own number. Records overlap, and lie off the windows' grid."""
    step_ns = round(SECOND_NS / rate_hz)
    records = [
        Record("XX.A..Z", *(round((n + phase) * step_ns) for n in piece), rate_hz, np.arange(*piece), b"")
        for piece in intervals
    ]
    for first in range(-60, 60, window_samples):
        window = (first, first + window_samples)
        segments = merge(records, window[0] * step_ns, window[1] * step_ns)
        expected = runs(points(intervals) & points([window]))
        assert [each.samples.tolist() for each in segments] == [list(range(*run)) for run in expected]
        starts = [first + each.start_s * rate_hz for each in segments]
        assert starts == pytest.approx([run[0] + phase for run in expected], abs=1e-5)


@given(INTERVALS, INTERVAL)
def test_a_cut_keeps_the_samples_in_its_span(intervals, span):
    segments = [Segment(run[0] / 20, 20, np.arange(*run)) for run in runs(points(intervals))]
    parts = cut(segments, span[0] / 20, span[1] / 20)
    found = [(round(part.start_s * 20), int(part.samples[-1]) + 1) for part in parts]
    assert found == runs(points(intervals) & points([span]))


@given(st.lists(st.sampled_from([1, 2, 50, 51, 80]), min_size=1, max_size=8))
def test_only_long_runs_of_one_value_are_dropped(lengths):
    samples = np.repeat(np.arange(len(lengths)), lengths)
    parts = without_flat_runs([Segment(0, 1, samples)])
    kept = {index for index, value in enumerate(samples) if lengths[value] <= 50}
    assert [(part.start_s, part.start_s + len(part.samples)) for part in parts] == runs(kept)
