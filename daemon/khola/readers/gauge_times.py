"""The times of a gauge's table, which are often local."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

from khola.config.sediment import Gauge, parse_zone
from khola.core.errors import InputError
from khola.core.times import from_datetime
from khola.readers.cells import DOUBTFUL_ORDER
from khola.readers.columns import Column
from khola.readers.tables import Row, Table

_YEARS = range(1825, 2060)
_UNIVERSAL = re.compile(r"(?:UTC|GMT) ?([+-][\d:]+)?|([+-]\d\d?:\d\d)", re.IGNORECASE)
_LOCAL = re.compile(r"(?i:local|nepal|[ _(\[](npt|nst|ist|lt)\b)|[(\[][A-Z]{1,3}T[)\]]")


def _spellings(*names: str) -> tuple[str, ...]:
    forms = (
        "{}",
        "{} utc",
        "{} gmt",
        "utc {}",
        "local {}",
        "{} local",
        "{} lt",
        "{} npt",
        "{} nst",
        "{} ist",
    )
    return tuple(form.format(name) for name in names for form in forms)


_CLOCK = Column("time of day", _spellings("time", "hour", "clock"), required=False)
_USUAL_NAMES = _spellings("date time", "date and time", "timestamp", "date", "day", "time")


def time_columns(gauge: Gauge) -> tuple[Column, Column]:
    """The date or whole time, and the time of day where that is kept apart."""
    return Column(gauge.time_column) if gauge.time_column else Column("date time", _USUAL_NAMES), _CLOCK


def read_times(table: Table, rows: Sequence[Row], time: Column, gauge: Gauge) -> tuple[list[int], bool]:
    """Each row's time in nanoseconds, and whether UTC had to be assumed for any."""
    apart = table.heading(_CLOCK) not in ("", table.heading(time))
    moments = [
        _moment(row, time, _CLOCK if apart and ":" not in row.text(time) else None, gauge) for row in rows
    ]
    has_bare_times = any(moment.tzinfo is None for moment in moments)
    zone = (
        _zone(table, f"{table.heading(time)} {table.heading(_CLOCK) * apart}", gauge)
        if has_bare_times
        else UTC
    )
    step = -1 if from_datetime(moments[0]) > from_datetime(moments[-1]) else 1
    times_ns, seen = [], set()
    for moment in moments[::step]:
        # When clocks go back, an hour is written twice.
        zoned = moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC, fold=int(moment in seen))
        times_ns.append(from_datetime(zoned))
        seen.add(moment)
    return times_ns[::step], zone is None


def _moment(row: Row, time: Column, clock: Column | None, gauge: Gauge) -> datetime:
    if clock and not row.has(clock):
        raise row.error(clock, "holds no value; fill it in or remove the row")
    try:
        moment = row.moment(
            time, clock, None if gauge.date_order is None else gauge.date_order == "day-first"
        )
    except InputError as error:
        if DOUBTFUL_ORDER in str(error):
            raise row.error(
                time, f'{DOUBTFUL_ORDER}; set date_order = "day-first" or "month-first"'
            ) from None
        raise
    if moment.year not in _YEARS:
        raise row.error(time, "is out of range; give Gregorian dates, not Bikram Sambat")
    return moment


def _zone(table: Table, heading: str, gauge: Gauge) -> tzinfo | None:
    """What the heading says, or else the setting."""
    if stated := _UNIVERSAL.search(heading):
        try:
            return parse_zone(stated[1] or stated[2] or "+00:00")
        except ValueError as fault:
            raise InputError(f"{table.path}: {fault}") from None
    if gauge.time_zone:
        return parse_zone(gauge.time_zone)
    if _LOCAL.search(heading):
        raise InputError(f'{table.path}: {heading.strip()!r} is local time; set time_zone, like "+05:45"')
    return None
