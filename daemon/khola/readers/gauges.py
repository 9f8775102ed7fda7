"""Stage and discharge from a table that may still be growing."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from khola.config.sediment import Gauge
from khola.core.errors import InputError
from khola.core.text import read_text, reading
from khola.readers.gauge_times import read_times, time_columns
from khola.readers.gauge_values import UNIT, quantities, with_usgs_codes_named
from khola.readers.tables import has_header, read_table, require_table


@dataclass(frozen=True)
class GaugeSeries:
    """Readings in order of time. NaN is no value. `notes` say what was assumed or left out.

    A `daily` reading stands for the day that starts at its time.
    """

    times_ns: NDArray[np.int64]
    stage_m: NDArray[np.float64]
    discharge_m3_s: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    daily: bool = False
    stage_unit_assumed: bool = False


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
        with reading(gauge.file):
            series = _read_series(gauge)
        return _rated(series, gauge.rating_file, gauge) if gauge.rating_file else series
    except InputError as error:
        return str(error)


def _read_series(gauge: Gauge) -> GaugeSeries:
    whole = read_text(gauge.file)
    require_table(whole, gauge.file)
    text = _finished_lines(whole)
    unfinished = text != whole
    if not (gauge.stage_column or gauge.discharge_column):
        text = with_usgs_codes_named(text)
    (time, *parts), (stage, discharge) = time_columns(gauge), quantities(gauge)
    # Either quantity will do, but one must be asked for, or a title could pass for the header.
    either = [replace(quantity.column, required=True) for quantity in (stage, discharge)]
    tries = product((False, True), either)
    present = next((each for spaced, each in tries if has_header(text, [time, each], spaced=spaced)), None)
    if present is None and text.strip():
        raise InputError(
            f"{gauge.file}: no header names a time with stage or discharge; start the table with a line "
            "like time,stage_m,discharge_m3_s, or set time_column and stage_column or discharge_column"
        )
    columns = [time, *parts, UNIT, stage.column, discharge.column, present or time]
    table = read_table(gauge.file, columns, text, word_rows=True)
    stages, discharges = stage.read(table, gauge), discharge.read(table, gauge)
    values = np.column_stack([stages.values, discharges.values])
    values[values[:, 1] < 0, 1] = np.nan
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not len(filled):
        raise InputError(f"{gauge.file}: no row holds a stage or a discharge; add some")
    times_ns, daily, notes = read_times(table, [table.rows[index] for index in filled], time, gauge)
    # Of readings at one time the last is kept, since corrections are appended.
    unique_ns, kept = np.unique(times_ns[::-1], return_index=True)
    stage_m, discharge_m3_s = values[filled[::-1][kept]].T
    notes += [*stages.notes, *discharges.notes]
    notes += ["its last line may be unfinished, and is left out until it ends"] * unfinished
    return GaugeSeries(unique_ns, stage_m, discharge_m3_s, tuple(notes), daily, bool(stages.assumed_unit))


def _finished_lines(text: str) -> str:
    """Less a last line with no ending, unless it has every cell and the last of them is plainly whole."""
    before, newline, last = text.rpartition("\n")
    if not newline or not last.strip():
        return text
    previous = before.rpartition("\n")[2]
    delimiter = next((mark for mark in "\t;|," if mark in previous), None)
    cells, previous_cells = last.split(delimiter), previous.split(delimiter)
    # A number cut after its decimal mark is still nearly right; one cut before it is not.
    whole = cells[-1:] == previous_cells[-1:] or re.fullmatch(
        r'-?\d+[.,]\d+|".*"|[^\W\d][^\d]*', cells[-1].strip()
    )
    return text if whole and len(cells) == len(previous_cells) else before + newline


def _rated(series: GaugeSeries, path: Path, gauge: Gauge) -> GaugeSeries:
    """Fill in stage and discharge from each other, within the range of the rating table."""
    # The settings' units serve for the rating only where its own headings give none.
    plain = gauge.model_copy(update={"stage_column": None, "discharge_column": None})
    stage, discharge = (
        replace(quantity, column=replace(quantity.column, required=True)) for quantity in quantities(plain)
    )
    table = read_table(path, [stage.column, discharge.column], word_rows=True)
    stages, discharges = (quantity.read(table, gauge, strict=False) for quantity in (stage, discharge))
    curve = np.column_stack([stages.values, discharges.values])
    curve = np.unique(curve[~np.isnan(curve).any(axis=1)], axis=0)
    if len(curve) < 2 or (np.diff(curve, axis=0) <= 0).any():
        raise InputError(f"{path}: discharge must rise with stage, over two rows or more; correct the rating")
    stage_m = np.interp(series.discharge_m3_s, curve[:, 1], curve[:, 0], np.nan, np.nan)
    discharge_m3_s = np.interp(series.stage_m, curve[:, 0], curve[:, 1], np.nan, np.nan)
    stage_m = np.where(np.isnan(series.stage_m), stage_m, series.stage_m)
    discharge_m3_s = np.where(np.isnan(series.discharge_m3_s), discharge_m3_s, series.discharge_m3_s)
    beyond = int(np.isnan(stage_m + discharge_m3_s).sum())
    notes = (f"the rating does not reach {beyond:,} of its readings",) * bool(beyond)
    notes += tuple(f"in the rating, {note}" for note in stages.notes + discharges.notes)
    return replace(
        series,
        stage_m=stage_m,
        discharge_m3_s=discharge_m3_s,
        notes=series.notes + notes,
        stage_unit_assumed=series.stage_unit_assumed or bool(stages.assumed_unit),
    )
