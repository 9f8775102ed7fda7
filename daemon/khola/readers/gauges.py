"""Stage and discharge from a table that may still be growing."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from khola.config.sediment import Gauge
from khola.core.errors import InputError
from khola.core.text import read_text
from khola.readers.columns import Column
from khola.readers.gauge_times import read_times, time_columns
from khola.readers.tables import Row, Table, has_header, read_table

_FOOT_M = 0.3048
_STAGE_UNITS = (
    dict.fromkeys(("m", "metres", "meters", "masl"), 1.0)
    | dict.fromkeys(("ft", "feet"), _FOOT_M)
    | {"cm": 0.01, "mm": 0.001}
)
_DISCHARGE_UNITS = (
    dict.fromkeys(("m3/s", "m3/sec", "m3 s-1", "cms", "cumec", "cumecs"), 1.0)
    | dict.fromkeys(("cfs", "ft3/s", "ft3/sec", "cusec", "cusecs"), _FOOT_M**3)
    | {"l/s": 0.001}
)
_STAGE_NAMES = ("stage", "gauge height", "gage height", "water level", "river level", "level", "wl", "h")
_DISCHARGE_NAMES = ("discharge", "streamflow", "flow", "flow rate", "q")
# What people, loggers, spreadsheets and the USGS put in place of a reading.
_NO_READING = re.compile(
    r"[-*?]+|m|missing|no ?data|-?inf|#[A-Z/0]+[!?]|ice|eqp|ssn|bkw|dis|dry|fld|mnt|rat", re.IGNORECASE
)
_HIGHEST_SENTINEL = -99


@dataclass(frozen=True)
class GaugeSeries:
    """Readings in order of time. NaN is no value. `notes` say what was assumed or left out."""

    times_ns: NDArray[np.int64]
    stage_m: NDArray[np.float64]
    discharge_m3_s: NDArray[np.float64]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Quantity:
    """A column, with the factor of the unit that the settings give for it."""

    name: str
    column: Column
    factor: float | None

    @classmethod
    def of(
        cls, names: tuple[str, ...], units: Mapping[str, float], heading: str | None, unit: str | None
    ) -> "_Quantity":
        factor = units[unit] if unit else None
        # A heading with no unit takes the setting's factor, and is marked by NaN if there is none.
        units = {**units, "": factor or math.nan}
        if heading:
            # The heading may have been copied with its unit.
            stem = re.sub(r"(?i)[(\[].*|[ _](m|cm|mm|ft|cfs|cms|m3.?s)$", "", heading) or heading
            return cls(names[0], Column(stem, (), units), factor)
        return cls(names[0], Column(names[0], names[1:], units, required=False), factor)

    def read(self, table: Table, gauge: Gauge) -> NDArray[np.float64]:
        if not table.has(self.column):
            return np.full(len(table), np.nan)
        heading = table.heading(self.column)
        factor = (self.column.match(heading) or (0, None))[1] or math.nan
        if math.isnan(factor):
            example = next(iter(self.column.units))
            raise InputError(
                f"{table.path}: {heading!r} gives no unit; set {self.name}_unit, "
                f"or write the heading like '{self.name} ({example})'"
            )
        if self.factor not in (None, factor):
            raise InputError(f"{table.path}: {heading!r} disagrees with {self.name}_unit; correct one")
        values = np.array([self._value(row, gauge) for row in table])
        sentinels = [value * factor for value in gauge.missing_values if not isinstance(value, str)]
        return np.where((values <= _HIGHEST_SENTINEL * factor) | np.isin(values, sentinels), np.nan, values)

    def _value(self, row: Row, gauge: Gauge) -> float:
        text = row.text(self.column)
        absent = not row.has(self.column) or text in gauge.missing_values or _NO_READING.fullmatch(text)
        return math.nan if absent else row.number(self.column)


def gauge_files(gauge: Gauge) -> list[Path]:
    return [path for path in (gauge.file, gauge.rating_file) if path]


def file_versions(gauge: Gauge) -> tuple[tuple[int, int, int], ...] | str:
    """A value that changes whenever the gauge's files do."""
    try:
        return tuple(
            (each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in map(Path.stat, gauge_files(gauge))
        )
    except OSError as error:
        return str(error)


def read_gauge(gauge: Gauge) -> GaugeSeries:
    """The files are parsed again only when they have changed."""
    found = _remembered(gauge, file_versions(gauge))
    if isinstance(found, str):
        raise InputError(found)
    return found


@lru_cache(maxsize=16)
def _remembered(gauge: Gauge, _versions: object) -> GaugeSeries | str:
    try:
        series = _read_series(gauge)
        return _rated(series, gauge.rating_file, gauge) if gauge.rating_file else series
    except InputError as error:
        return str(error)


def _quantities(gauge: Gauge) -> tuple[_Quantity, _Quantity]:
    return (
        _Quantity.of(_STAGE_NAMES, _STAGE_UNITS, gauge.stage_column, gauge.stage_unit),
        _Quantity.of(_DISCHARGE_NAMES, _DISCHARGE_UNITS, gauge.discharge_column, gauge.discharge_unit),
    )


def _read_series(gauge: Gauge) -> GaugeSeries:
    whole = read_text(gauge.file)
    text = _finished_lines(whole)
    (time, clock), (stage, discharge) = time_columns(gauge), _quantities(gauge)
    # Either quantity will do, but one must be asked for, or a title could pass for the header.
    either = [replace(quantity.column, required=True) for quantity in (stage, discharge)]
    present = next((column for column in either if has_header(text, [time, column])), None)
    if present is None and text.strip():
        raise InputError(
            f"{gauge.file}: no header names a time with stage or discharge; start the table with a line "
            "like time,stage_m,discharge_m3_s, or set time_column and stage_column or discharge_column"
        )
    table = read_table(gauge.file, [time, clock, stage.column, discharge.column, present or time], text)
    values = np.column_stack([stage.read(table, gauge), discharge.read(table, gauge)])
    values[values[:, 1] < 0, 1] = np.nan
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not len(filled):
        raise InputError(f"{gauge.file}: no row holds a stage or a discharge; add some")
    times_ns, assumed_utc = read_times(table, [table.rows[index] for index in filled], time, gauge)
    # Of readings at one time the last is kept, since corrections are appended.
    unique_ns, kept = np.unique(times_ns[::-1], return_index=True)
    stage_m, discharge_m3_s = values[filled[::-1][kept]].T
    notes = ["its times give no zone and are taken as UTC; set time_zone to be sure"] * assumed_utc
    notes += ["its last line may be unfinished, and is left out until it ends"] * (text != whole)
    return GaugeSeries(unique_ns, stage_m, discharge_m3_s, tuple(notes))


def _finished_lines(text: str) -> str:
    """Less a last line with no ending, unless it has every cell and the last of them is plainly whole."""
    before, newline, last = text.rpartition("\n")
    if not newline or not last.strip():
        return text
    previous = before.rpartition("\n")[2]
    delimiter = next((mark for mark in "\t;|," if mark in previous), None)
    cells, previous_cells = last.split(delimiter), previous.split(delimiter)
    # A number cut after its decimal mark is still nearly right; one cut before it is not.
    whole = cells[-1:] == previous_cells[-1:] or re.fullmatch(r'-?\d+[.,]\d+|".*"', cells[-1].strip())
    return text if whole and len(cells) == len(previous_cells) else before + newline


def _rated(series: GaugeSeries, path: Path, gauge: Gauge) -> GaugeSeries:
    """Fill in stage and discharge from each other, within the range of the rating table."""
    stage, discharge = (
        replace(quantity, column=replace(quantity.column, required=True), factor=None)
        for quantity in _quantities(gauge.model_copy(update={"stage_column": None, "discharge_column": None}))
    )
    table = read_table(path, [stage.column, discharge.column])
    curve = np.column_stack([stage.read(table, gauge), discharge.read(table, gauge)])
    curve = np.unique(curve[~np.isnan(curve).any(axis=1)], axis=0)
    if len(curve) < 2 or (np.diff(curve, axis=0) <= 0).any():
        raise InputError(f"{path}: discharge must rise with stage, over two rows or more; correct the rating")
    stage_m = np.interp(series.discharge_m3_s, curve[:, 1], curve[:, 0], np.nan, np.nan)
    discharge_m3_s = np.interp(series.stage_m, curve[:, 0], curve[:, 1], np.nan, np.nan)
    stage_m = np.where(np.isnan(series.stage_m), stage_m, series.stage_m)
    discharge_m3_s = np.where(np.isnan(series.discharge_m3_s), discharge_m3_s, series.discharge_m3_s)
    beyond = int(np.isnan(stage_m + discharge_m3_s).sum())
    notes = (f"the rating does not reach {beyond:,} of its readings",) * bool(beyond)
    return GaugeSeries(series.times_ns, stage_m, discharge_m3_s, series.notes + notes)
