"""Each river's profile for every hour and day: what it did overnight, and through the season."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from khola.core.errors import NoData
from khola.core.intervals import Interval
from khola.core.times import DAY_NS, HOUR_NS, format_times
from khola.methods.river import scan_velocities
from khola.methods.river.mapping import detect
from khola.products.ccf import find_task
from khola.products.observatory import Observatory
from khola.products.product import Product, Request, Row, listed, typed
from khola.products.river import requested_rivers
from khola.products.river_profile import Course, Rivers
from khola.products.river_selection import select_by_snr
from khola.products.tasks import DerivedTask, digest
from khola.store import due
from khola.store.series import Series

_MOST_DAYS_BY_HOUR = 14
_UNUSED_SETTINGS = {
    "lines",
    "monsoon_months",
    "dry_months",
    "min_days",
    "min_corrected",
    "power_band_hz",
    "quality_factor",
    "refresh_s",
}


class History(NamedTuple):
    """`coherence` and `corrected` are indexed by time and chainage."""

    course: Course
    step_ns: int
    starts_ns: NDArray[np.int64]
    reliable: NDArray[np.bool_]
    velocity_km_s: NDArray[np.float32]
    coherence: NDArray[np.float32]
    corrected: NDArray[np.float32]


class ProfileTask(DerivedTask):
    """There is no seasonal test here: it would make a profile depend on when it was computed."""

    def __init__(self, observatory: Observatory, step_ns: int) -> None:
        self._settings = observatory.settings.river
        self._source = find_task(observatory, self._settings.correlation_set)
        lines = digest(
            [
                (river.name, river.latitude.tobytes(), river.longitude.tobytes())
                for river in observatory.rivers
            ]
        )
        defining = self._settings.model_dump(exclude=_UNUSED_SETTINGS) | {
            "stack": self._source.key,
            "lines": lines,
            "protected": True,
        }
        name = f"{self._source.name}/{'day' if step_ns == DAY_NS else 'hour'}"
        super().__init__(observatory, name, math.lcm(step_ns, self._source.window_ns), defining)

    def is_blocked(self, start_ns: int) -> bool:
        return bool(due.within(self.store, self._source.key, (start_ns, start_ns + self.window_ns)))

    def compute(self, start_ns: int, *, force: bool = False) -> None:
        try:
            profiles = self._profiles((start_ns, start_ns + self.window_ns))
        except NoData:
            profiles = {}
        with self.store.transaction():
            for course in self.courses():
                series = self._series(course)
                series.put(course.name, start_ns, profiles.get(course.name, np.full(series.width, np.nan)))
            due.raise_revision(self.store, self.key)

    def courses(self) -> list[Course]:
        return [Course.of(river, self._settings.cell_km) for river in self.observatory.rivers]

    def history(self, course: Course, span: Interval) -> History:
        starts_ns, values = self._series(course).read(course.name, span)
        coherence, corrected = np.split(values[:, 2:], 2, axis=1)
        return History(
            course, self.window_ns, starts_ns, values[:, 0] == 1, values[:, 1], coherence, corrected
        )

    @property
    def yearly_bytes(self) -> int:
        return sum(self._series(course).yearly_bytes for course in self.courses())

    def newest_ns(self) -> int:
        """The end of the newest profile, or 0."""
        found = (self._series(course).newest(course.name) for course in self.courses())
        return max((each[0] + self.window_ns for each in found if each), default=0)

    def _series(self, course: Course) -> Series:
        return Series(self.store, self.key, self.window_ns, 2 + 2 * len(course.chainage_km))

    def _profiles(self, span: Interval) -> dict[str, NDArray[np.float64]]:
        """The velocities are scanned on the rivers alone, which is a hundred times cheaper than a map."""
        selection = select_by_snr(self.observatory, self._source, [span])
        rivers, velocities = (
            Rivers(self.observatory.rivers, selection, self._settings),
            self._settings.velocities_km_s,
        )
        if not rivers.is_near.any():
            return {}
        scan = scan_velocities(
            selection.envelopes,
            selection.selected,
            selection.pairs,
            selection.stations_km,
            rivers.near_km,
            velocities,
        )
        detected = detect(
            scan, selection.envelopes, self._settings.min_pairs, self._settings.min_significance
        )
        reliable = detected & (scan.velocity_km_s > velocities[0]) & (scan.velocity_km_s < velocities[-1])
        is_reliable = reliable.any() and 2 * reliable.sum() >= detected.sum()
        used = reliable if is_reliable else scan.pairs > 0
        coherence = scan.coherence[used].mean(axis=0)
        columns = (
            rivers.split(rivers.spread(values))
            for values in (coherence, rivers.correct(coherence, used, scan.velocity_km_s))
        )
        head = [is_reliable, np.median(scan.velocity_km_s[used])]
        return {
            course.name: np.concatenate([head, *parts])
            for course, *parts in zip(rivers.courses, *columns, strict=True)
        }


def tasks(observatory: Observatory) -> list[ProfileTask]:
    settings = observatory.settings
    wanted = settings.river.lines and settings.correlation[settings.river.correlation_set].enabled
    return [ProfileTask(observatory, step_ns) for step_ns in (HOUR_NS, DAY_NS)] if wanted else []


def histories(observatory: Observatory, request: Request) -> list[History]:
    """Unless the request says, by hour where the data span a fortnight or less, and otherwise by day."""
    names = requested_rivers(observatory, request)
    hourly, daily = ProfileTask(observatory, HOUR_NS), ProfileTask(observatory, DAY_NS)
    span = request.span(observatory, hourly.window_ns)
    found = []
    for course in (course for course in hourly.courses() if course.name in names):
        days = daily.history(course, span)
        is_long = len(days.starts_ns) and np.ptp(days.starts_ns) >= _MOST_DAYS_BY_HOUR * DAY_NS
        found.append(
            days if (request.by == "day" if request.by else is_long) else hourly.history(course, span)
        )
    return [history for history in found if len(history.starts_ns)]


def query(observatory: Observatory, request: Request) -> list[Row]:
    rows = []
    for history in histories(observatory, request):
        request.require_within(3 * history.coherence.size)
        starts, ends = format_times(history.starts_ns), format_times(history.starts_ns + history.step_ns)
        for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
            row: Row = {
                "river": history.course.name,
                "start": start,
                "end": end,
                "reliable": bool(history.reliable[index]),
            }
            row |= {
                "velocity_km_s": round(float(history.velocity_km_s[index]), 3),
                "chainage_km": listed(history.course.chainage_km),
            }
            rows.append(
                row
                | {
                    "coherence": listed(history.coherence[index], 4),
                    "corrected": listed(history.corrected[index], 4),
                }
            )
    return rows


def newest(observatory: Observatory) -> dict[str, int]:
    ends_ns = [task.newest_ns() for task in tasks(observatory)[:1]]
    return {"hour": ends_ns[0]} if any(ends_ns) else {}


PRODUCT = Product(
    name="profiles",
    summary="Each river's coherence profile, hour by hour or day by day.",
    query=query,
    fields=typed(
        string="river start end",
        boolean="reliable",
        number="velocity_km_s chainage_km[] coherence[] corrected[]",
    ),
    columns=("river", "start", "end", "velocity_km_s", "reliable"),
    metrics=(),
    sample=lambda _: (),
    newest=newest,
    tasks=tasks,
    yearly_bytes=lambda observatory, _: sum(task.yearly_bytes for task in tasks(observatory)),
)
