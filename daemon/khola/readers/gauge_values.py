"""The stage and discharge of a gauge's table, and their units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from khola.config.sediment import Gauge
from khola.core.errors import InputError
from khola.readers.columns import Column
from khola.readers.rows import Row, Table

_FOOT_M = 0.3048
_STAGE_UNITS = (
    dict.fromkeys(("m", "metres", "meters", "metre", "meter", "masl"), 1.0)
    | dict.fromkeys(("ft", "feet"), _FOOT_M)
    | {"cm": 0.01, "mm": 0.001}
)
_DISCHARGE_UNITS = (
    dict.fromkeys(("m3/s", "m3/sec", "m3 s-1", "m3ps", "m3 per s", "cms", "cumec", "cumecs"), 1.0)
    | dict.fromkeys(("cubic metres per second", "cubic meters per second"), 1.0)
    | dict.fromkeys(("cfs", "ft3/s", "ft3/sec", "cusec", "cusecs", "cubic feet per second"), _FOOT_M**3)
    | {"l/s": 0.001, "lps": 0.001, "ML/d": 1 / 86.4, "ML/day": 1 / 86.4}
)
_STAGE_NAMES = ("stage", "gauge height", "gage height", "water level", "river level", "river stage")
_OTHER_STAGE_NAMES = ("water stage", "water height", "level", "wl", "h", "water depth", "depth")
_DISCHARGE_NAMES = ("discharge", "streamflow", "flow", "flow rate", "q", "river discharge", "river flow")
_USGS_HEADING = re.compile(r"(?<![\w.])(?:\w+?_)?0006([05])(?:_0000[03]|_Mean)?(?![\w.])", re.IGNORECASE)
_US_UNITS = re.compile(r"\b(cfs|cusecs?|cubic feet|ft\^?[3³]|in feet)", re.IGNORECASE)
# What people, loggers, spreadsheets and the USGS put in place of a reading.
_NO_READING = re.compile(
    r"[-*?]+|m|missing|no ?data|n\.?[ad]\.?|-?inf|#[A-Z/0]+[!?]|ice|eqp|ssn|bkw|dis|dry|fld|mnt|rat",
    re.IGNORECASE,
)
_HIGHEST_SENTINEL = -99
_NINES = re.compile(r"9{3,}([.,](9+|0+))?")
_NINES_OVER_OTHERS = 2

UNIT = Column("unit", ("units", "unit of measure"), required=False)


class Values(NamedTuple):
    """In metres or m³/s. `assumed_unit` is None if the file or the settings gave one."""

    values: NDArray[np.float64]
    assumed_unit: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Quantity:
    """A column, with the factor of the unit that the settings give for it."""

    name: str
    column: Column
    factor: float | None

    @classmethod
    def of(
        cls, names: tuple[str, ...], units: Mapping[str, float], heading: str | None, unit: str | None
    ) -> "Quantity":
        factor = units[unit] if unit else None
        # A heading with no unit is marked by NaN.
        units = {**units, "": math.nan}
        if heading:
            # The heading may have been copied with its unit.
            stem = re.sub(r"(?i)[(\[].*|[ _](m|cm|mm|ft|cfs|cms|m3.?s)$", "", heading) or heading
            return cls(names[0], Column(stem, (), units), factor)
        means = (form.format(name) for name in names for form in ("mean {}", "{} mean", "{} avg"))
        return cls(names[0], Column(names[0], (*names[1:], *means), units, required=False), factor)

    def read(self, table: Table, gauge: Gauge, strict: bool = True) -> Values:
        """If `strict`, a unit in the table must be that of the settings."""
        if not table.has(self.column):
            return Values(np.full(len(table), np.nan))
        factor, assumed_unit = self._unit(table, strict)
        values = np.array([self._value(row, gauge) for row in table])
        sentinels = [value for value in gauge.missing_values if not isinstance(value, str)]
        values[(values <= _HIGHEST_SENTINEL) | np.isin(values, sentinels)] = np.nan
        nines = np.array([bool(_NINES.fullmatch(row.text(self.column))) for row in table])
        others = values[~nines & ~np.isnan(values)]
        nines &= values > (_NINES_OVER_OTHERS * others.max() if len(others) else np.inf)
        notes = [f"its {self.name} of {value:g} is taken as no reading" for value in np.unique(values[nines])]
        if assumed_unit:
            remedy = f"set {self.name}_unit to be sure"
            notes.append(f"its {self.name} gives no unit and is taken as {assumed_unit}; {remedy}")
        return Values(np.where(nines, np.nan, values * factor), assumed_unit, tuple(notes))

    def _unit(self, table: Table, strict: bool) -> tuple[float, str | None]:
        """The factor, and the unit's name if it had to be assumed."""
        heading = table.heading(self.column)
        cells = {row.text(UNIT) for row in table} - {""}
        spellings = [heading, *(f"{heading} ({cell})" for cell in cells if len(cells) == 1)]
        for spelling in spellings:
            factor = (self.column.match(spelling) or (0, None))[1] or math.nan
            if not math.isnan(factor):
                if strict and self.factor not in (None, factor):
                    raise InputError(
                        f"{table.path}: {spelling!r} disagrees with {self.name}_unit; correct one"
                    )
                return factor, None
        if self.factor:
            return self.factor, None
        if cells:
            raise InputError(
                f"{table.path}: {', '.join(sorted(cells))[:40]!r} is no unit of {self.name}; "
                f"keep one unit in the column, or set {self.name}_unit"
            )
        headings = " ".join(table.headings).replace("_", " ")
        is_us = _US_UNITS.search(f"{table.title} {headings}") or re.search(r"\b(ft|feet)\b", headings)
        unit = next(unit for unit in (("ft", "cfs") if is_us else ("m", "m3/s")) if unit in self.column.units)
        return self.column.units[unit], unit

    def _value(self, row: Row, gauge: Gauge) -> float:
        text = row.text(self.column)
        words = (value.casefold() for value in gauge.missing_values if isinstance(value, str))
        absent = not row.has(self.column) or text.casefold() in words or _NO_READING.fullmatch(text)
        return math.nan if absent else row.written_number(self.column)


def quantities(gauge: Gauge) -> tuple[Quantity, Quantity]:
    return (
        Quantity.of(_STAGE_NAMES + _OTHER_STAGE_NAMES, _STAGE_UNITS, gauge.stage_column, gauge.stage_unit),
        Quantity.of(_DISCHARGE_NAMES, _DISCHARGE_UNITS, gauge.discharge_column, gauge.discharge_unit),
    )


def with_usgs_codes_named(text: str) -> str:
    """The USGS heads its columns with parameter codes, such as 149045_00060."""

    def named(line: re.Match[str]) -> str:
        return _USGS_HEADING.sub(lambda code: "discharge_cfs" if code[1] == "0" else "stage_ft", line[0])

    return re.sub(r"(?im)^(?!#).*\bdatetime\b.*", named, text, count=1)
