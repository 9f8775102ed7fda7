"""Numbers as people and spreadsheets spell them.

A cell that cannot be read raises a ValueError whose text follows the value: "'x' is not a number".
"""

import math
import re
from collections.abc import Iterable

_PLAIN_NUMBER = re.compile(r"[+-]?(\d++\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[,. '\u2019])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_LAST_MARK = re.compile(r"[+-]?[\d,. ']*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)


def decimal_marks(cells: Iterable[str], *, under_thousand: bool = False) -> set[str]:
    """The decimal marks that some cells show. One like 1,250 shows nothing, unless it is `under_thousand`."""
    telling = (cell for cell in cells if under_thousand or not _DECIMAL_OR_THOUSANDS.fullmatch(cell))
    found = (_LAST_MARK.fullmatch(cell) for cell in telling)
    return {match[1] for match in found if match and match[0].count(match[1]) == 1}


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
