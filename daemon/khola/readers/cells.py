"""Numbers and times as people and spreadsheets spell them.

A cell that cannot be read raises a ValueError whose text follows the value: "'x' is not a number".
"""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta

DOUBTFUL_ORDER = "could have the day or the month first"

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[,. '\u2019])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_LAST_MARK = re.compile(r"[+-]?[\d,. ']*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)

_MONTHS = "january february march april may june july august september october november december"
_MOMENT = re.compile(
    r"(?P<date>.+?)"
    r"(?:(?:T|,? +|_)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?)?"
    r"(?: ?(?P<utc>Z|UTC|GMT))?(?(hour) ?(?P<offset>[+-]\d\d(?::?\d\d)?)?)",
    re.IGNORECASE,
)
_COMPACT_MOMENT = re.compile(r"\d{8}(T\d{4,6}(\.\d+)?(Z|[+-]\d{4})?)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}")
_NOT_A_TIME = "is not a time; write it like 2026-07-15 or 2026-07-15T06:30:00Z"


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cells agree on. A cell like 1,250 proves nothing."""
    telling = (cell for cell in cells if not _DECIMAL_OR_THOUSANDS.fullmatch(cell))
    found = (_LAST_MARK.fullmatch(cell) for cell in telling)
    marks = {match[1] for match in found if match and match[0].count(match[1]) == 1}
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, table_mark: str | None) -> float:
    """`table_mark` is the decimal mark of the rest of the table, where that shows one."""
    if doubtful := _DECIMAL_OR_THOUSANDS.fullmatch(cell):
        if doubtful[1] != (table_mark or "."):
            raise ValueError(
                "could hold a decimal mark or a thousands separator; use decimal points and no separators"
            )
    elif grouped := _GROUPED_NUMBER.fullmatch(cell):
        cell = cell.replace(grouped["group"], "")
    cell = cell.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(cell) or math.isinf(float(cell)):
        raise ValueError("is not a number; write it like 1250.5, with no unit")
    return float(cell)


def parse_degrees(cell: str, hemispheres: str) -> float:
    """Decimal degrees, signed or with one of two letters such as `NS`, of which the second is negative."""
    letter = f"([{hemispheres}]?)"
    match = re.fullmatch(rf"{letter} ?([-+.,\dE]*\d\.?) ?[°º]? ?{letter}", cell.upper())
    if match:
        side, number = match[1] + match[3], match[2].replace(",", ".")
        if _PLAIN_NUMBER.fullmatch(number) and len(side) + number.startswith("-") <= 1:
            return -float(number) if side == hemispheres[1] else float(number)
    raise ValueError("is not in decimal degrees; write it like 28.2781 or -4.35")


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """The order of dates like 15/07/2026, where some of them prove it and none contradicts it."""
    pairs = [(int(match[1]), int(match[2])) for cell in cells if (match := _YEAR_LAST.match(cell))]
    orders = {first > 12 for first, second in pairs if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None


def parse_moment(cell: str, day_first: bool | None = None) -> datetime:
    """It has a zone only if the cell gives one. `day_first` is the order of the column's dates, if known."""
    doubtful = _YEAR_LAST.match(cell)
    if doubtful and day_first is None and int(doubtful[1]) != int(doubtful[2]):
        raise ValueError(f"{DOUBTFUL_ORDER}; write it like 2026-07-15")
    try:
        if _COMPACT_MOMENT.fullmatch(cell):
            return datetime.fromisoformat(cell)
        if match := _MOMENT.fullmatch(cell):
            # Loggers write the midnight that ends a day as 24:00.
            day = _date(match["date"], bool(day_first)) + timedelta(days=_ends_day(match))
            return datetime.combine(day, _clock(match))
    except (ValueError, OverflowError):
        pass
    raise ValueError(_NOT_A_TIME)


def _ends_day(match: re.Match[str]) -> bool:
    return match["hour"] == "24" and not match["rest"].strip(":0")


def _date(text: str, day_first: bool) -> date:
    first, second, third = re.split(r"[-/., ]+", text)
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) != 4:
        raise ValueError(text)
    if month.isalpha():
        (number,) = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month.lower()))
        return date(int(year), number, int(day))
    return date(int(year), int(month), int(day))


def _clock(match: re.Match[str]) -> time:
    hour = 0 if _ends_day(match) else int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    offset = match["offset"] or ("Z" if match["utc"] else "")
    return time.fromisoformat(f"{hour:02}{match['rest'] or ''}{offset}")
