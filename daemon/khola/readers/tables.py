"""The one reader of text tables.

FLOW = Column("discharge", ("flow", "q"), units={"m3/s": 1, "cfs": 0.028317})
flows = [(row.time_ns(TIME), row.number(FLOW)) for row in read_table(path, [TIME, FLOW])]
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property
from itertools import product, takewhile
from pathlib import Path
from typing import TypeVar

from khola.core.errors import InputError, one_line
from khola.core.text import read_text
from khola.core.times import EARLIEST_NS, LATEST_NS, from_datetime
from khola.readers import cells
from khola.readers.columns import LATITUDE, LONGITUDE, Column
from khola.readers.positions import checked_position

_Value = TypeVar("_Value")

_SPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", _SPACE)
_MAX_TITLE_LINES = 200
_MAX_HEADER_CHARACTERS = 10_000
_ABSENT = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"})
# Word processors bring in minus signs, fixed-width spaces and invisible marks.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u2009\u202f", "--   ", "\ufeff\u200b\u200e\u200f\x1a")
_COMMENT = re.compile(r'[ \t]*"?#(?!N/A|REF!|VALUE!|NAME\?|DIV/0!).*\n')
_FREE_TEXT = re.compile(r"site|name|description|place|region|comment|note|remark", re.IGNORECASE)


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    headings: list[str]
    title: str


class Table:
    """The rows under a header. Columns that were not asked for are ignored. `title` is all above it."""

    def __init__(self, path: Path, header: _Header, columns: Sequence[Column]) -> None:
        self.path = path
        self.rows: list[Row] = []
        self.faults: list[str] = []
        self.is_cut_off = False
        self.headings, self.title = header.headings, header.title
        self._indices: dict[Column, int] = {}
        self._factors: dict[Column, float] = {}
        self._day_first: dict[Column, bool | None] = {}
        for column in columns:
            self._locate(column, header)

    def __iter__(self) -> Iterator["Row"]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: Column) -> bool:
        return column in self._indices

    def heading(self, column: Column) -> str:
        """As written; empty if the table lacks the column."""
        return self.headings[self._indices[column]] if self.has(column) else ""

    def _locate(self, column: Column, header: _Header) -> None:
        fits = {index: fit for index, name in enumerate(header.headings) if (fit := column.match(name))}
        if not fits:
            return
        best_rank = min(rank for rank, _ in fits.values())
        index, *rivals = (index for index, (rank, _) in fits.items() if rank == best_rank)
        where, heading, factor = f"{self.path}, line {header.line}", header.headings[index], fits[index][1]
        if rivals:
            rival = header.headings[rivals[0]]
            raise InputError(f"{where}: both {heading!r} and {rival!r} give the {column.name}; remove one")
        if factor is None:
            known = next(iter(column.units))
            raise InputError(
                f"{where}: the unit of {heading!r} is unknown; give the {column.name} in {known}"
            )
        self._indices[column], self._factors[column] = index, factor

    @cached_property
    def _decimal_mark(self) -> str | None:
        return cells.decimal_mark(row.text(column) for row in self for column in self._indices)

    def _day_comes_first(self, column: Column) -> bool | None:
        if column not in self._day_first:
            self._day_first[column] = cells.day_comes_first(row.text(column) for row in self)
        return self._day_first[column]


@dataclass(frozen=True)
class Row:
    """Typed access to one row. A cell that is absent or unreadable raises an InputError."""

    table: Table
    line: int
    values: list[str]

    @property
    def where(self) -> str:
        return f"{self.table.path}, line {self.line}"

    def has(self, column: Column) -> bool:
        """Whether the cell holds a value, and not a blank or a mark such as `NaN`."""
        return self.text(column).lower() not in _ABSENT

    def text(self, column: Column) -> str:
        """The cell as written; empty if the table lacks the column."""
        return self.values[self.table._indices[column]] if self.table.has(column) else ""

    def number(self, column: Column) -> float:
        return self.written_number(column) * self.table._factors[column]

    def written_number(self, column: Column) -> float:
        """In the table's own unit."""
        return self._parse(column, lambda cell: cells.parse_number(cell, self.table._decimal_mark))

    def optional_number(self, column: Column) -> float | None:
        return self.number(column) if self.has(column) else None

    def position(self, latitude: Column = LATITUDE, longitude: Column = LONGITUDE) -> tuple[float, float]:
        return checked_position(
            self._parse(latitude, lambda cell: cells.parse_degrees(cell, "NS")),
            self._parse(longitude, lambda cell: cells.parse_degrees(cell, "EW")),
            self.where,
        )

    def moment(self, column: Column, clock: Column | None = None) -> datetime:
        """The time as written, with or without a zone. The column must show the order of dates."""
        order, time_of_day = self.table._day_comes_first(column), self.text(clock) if clock else ""
        return self._parse(column, lambda cell: cells.parse_moment(f"{cell} {time_of_day}".strip(), order))

    def time_ns(self, column: Column, clock: Column | None = None) -> int:
        """`clock` is a second column with the time of day, for a table that keeps it apart."""
        time_ns = from_datetime(self.moment(column, clock))
        if not EARLIEST_NS < time_ns < LATEST_NS:
            raise self.error(column, "is out of range; give a year from 1825 to 2114")
        return time_ns

    def bound_ns(self, column: Column, open_ns: int) -> int:
        """One end of a period. It is open if absent, or as far off as the year 2599."""
        if not self.has(column):
            return open_ns
        return min(max(from_datetime(self.moment(column)), EARLIEST_NS), LATEST_NS)

    def error(self, column: Column, fault: str) -> InputError:
        """An error about a cell. `fault` follows the value, and ends in the remedy."""
        return InputError(f"{self.where}: {column.name} {self.text(column)[:40]!r} {fault}")

    def _parse(self, column: Column, parse: Callable[[str], _Value]) -> _Value:
        if not self.has(column):
            raise self.error(column, "holds no value; fill it in or remove the row")
        try:
            return parse(self.text(column))
        except ValueError as fault:
            raise self.error(column, str(fault)) from None


def read_table(
    path: Path,
    columns: Sequence[Column],
    text: str | None = None,
    *,
    units_row: bool = False,
    lenient: bool = False,
) -> Table:
    """Read a table that has every required column and at least one row. `text` stands in for the file's.

    With `units_row`, rows of words may follow the header, and the first may give the units.
    A `lenient` table may have no rows, and lists those of the wrong length in its `faults`.
    """
    text = (read_text(path) if text is None else text).translate(_TYPOGRAPHY) + "\n"
    if text.isspace():
        raise InputError(f"{path}: the file is empty; export or copy it again")
    header, missing = _find_header(text, columns)
    if header is None:
        raise InputError(
            f"{path}: no header names {', '.join(column.name for column in missing)}; save a text table "
            f"that starts with a line like {','.join(column.name for column in columns if column.required)}"
        )
    body = text.split("\n", header.line)[-1]
    rows = [row for row in _split_rows(body, header.delimiter, header.line + 1) if any(row[1])]
    words = [values for _, values in takewhile(lambda row: units_row and _is_words(row[1]), rows)]
    skipped = [header.headings, *words]
    table = Table(path, _with_units(header, words[0], columns) if words else header, columns)
    if lenient and rows and not text.endswith("\n\n"):
        width = min(len(header.headings), len(rows[-2][1])) if rows[1:] else len(header.headings)
        if len(rows[-1][1]) < width:
            table.is_cut_off = True
            table.faults.append(f"{path}, line {rows.pop()[0]}: cut off; is the file still being written?")
    for line, values in rows:
        try:
            if values not in skipped:
                table.rows.append(Row(table, line, _aligned(values, header, f"{path}, line {line}")))
        except InputError as error:
            if not lenient:
                raise
            table.faults.append(str(error))
    if not table.rows and not lenient:
        raise InputError(f"{path}: no rows under the header on line {header.line}; add some")
    return table


def _is_words(values: list[str]) -> bool:
    """Whether a row has no number or date. The USGS's row of column widths, like 5s and 20d, has none."""
    return all(re.fullmatch(r"\d+[sdn]", value) for value in values) or not any(
        re.match(r"[-+.]?\d|[A-Za-z]{3,9} \d", value) for value in values
    )


def _with_units(header: _Header, units: list[str], columns: Sequence[Column]) -> _Header:
    headings = list(header.headings)
    if header.delimiter == _SPACE and len(units) != len(headings):
        return header
    for index, (heading, unit) in enumerate(zip(header.headings, units, strict=False)):
        joined = f"{heading} ({unit.strip('()[]')})"
        # Joined to a heading that has its own unit, m would pass for mm.
        is_bare = not heading.endswith((")", "]")) and any(
            replace(column, units={}).match(heading) for column in columns
        )
        if is_bare and unit and not unit[0].isdigit() and unit != heading:
            headings[index] = joined
    return replace(header, headings=headings)


def has_header(text: str, columns: Sequence[Column], *, spaced: bool = True) -> bool:
    """Whether a file starts like a table with these columns. `spaced` lets spaces part them."""
    header = _find_header(text.translate(_TYPOGRAPHY), columns)[0]
    return header is not None and (spaced or header.delimiter != _SPACE)


def _find_header(text: str, columns: Sequence[Column]) -> tuple[_Header | None, list[Column]]:
    """The first line that names all required columns, or else what the closest line lacks."""
    required = fewest_missing = [column for column in columns if column.required]
    lines = re.split(r"\r\n?|\n", text, maxsplit=_MAX_TITLE_LINES)[:_MAX_TITLE_LINES]
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    tries = product(enumerate(lines, 1), declared.groups() if declared else _DELIMITERS)
    # A comment or a title's words may name the columns, so they are the header only where no other line is.
    for (number, line), delimiter in sorted(
        tries, key=lambda each: (each[0][1].lstrip().startswith("#"), each[1] == _SPACE)
    ):
        headings = _split_header(line[:_MAX_HEADER_CHARACTERS], delimiter)
        missing = [column for column in required if not any(map(column.match, headings))]
        if not missing:
            return _Header(number, delimiter, headings, "\n".join(lines[: number - 1])), []
        fewest_missing = min(fewest_missing, missing, key=len)
    return None, fewest_missing


def _split_header(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACE:
        # Punctuation marks a sentence, whose words must not pass for headings.
        if re.search("[,;|]", line):
            return []
        line = re.sub(r"\s+(?=[(\[])", "", line.lstrip("# \t"))
    elif delimiter not in line:
        return []
    return _split_row(line + "\n", 0, delimiter)[0]


def _split_rows(text: str, delimiter: str, line: int) -> Iterator[tuple[int, list[str]]]:
    start = 0
    while start < len(text):
        if comment := _COMMENT.match(text, start):
            end = comment.end()
        else:
            values, end = _split_row(text, start, delimiter)
            yield line, values
        line += text.count("\n", start, end)
        start = end


def _split_row(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row at `start`, and where the next row begins."""
    values = []
    for cell in _cell_pattern(delimiter).finditer(text, start):
        value = cell["bare"] if cell["quoted"] is None else cell["quoted"].replace('""', '"')
        values.append(value.strip())
        if cell[0].endswith("\n"):
            break
    return values, cell.end()


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Unlike the csv module, this lets no stray quote swallow the rest of the file."""
    quoted = r'"(?P<quoted>(?:[^"]|"")*+)"'
    if delimiter == _SPACE:
        return re.compile(rf"[ \t]*+(?:{quoted}|(?P<bare>[^ \t\n]*))(?:[ \t]*\n|[ \t]+)")
    mark = re.escape(delimiter)
    return re.compile(rf" *+(?:{quoted} *|(?P<bare>[^{mark}\n]*))[{mark}\n]")


def _aligned(values: list[str], header: _Header, where: str) -> list[str]:
    """One value for each heading."""
    width = len(header.headings)
    if header.delimiter == _SPACE:
        values = _rejoined(values, header.headings)
        if len(values) == width:
            return values
        remedy = "put quotes around any cell that holds a space, and write - for an empty one"
    elif any(values[width:]):
        remedy = f"put quotes around any cell that holds {header.delimiter!r}"
    elif any(header.headings[len(values) :]) and re.fullmatch(r"[-+\d.,]+", values[-1]):
        # The last number may have been cut off, or have slid into the place of a missing one.
        remedy = f"complete the row, keeping a {header.delimiter!r} for each empty cell"
    else:
        return (values + [""] * width)[:width]
    shown = one_line(header.delimiter.join(values))[:60]
    raise InputError(f"{where}: {shown!r} has {len(values)} cells under {width} headings; {remedy}")


def _rejoined(words: list[str], headings: list[str]) -> list[str]:
    """Mend the cells that spaces cut apart: a date and its time of day, and one column of free text."""
    values: list[str] = []
    for word in words:
        if len(words) > len(headings) and values and re.match(r"\d\d?:\d\d", word):
            values[-1] += f" {word}"
        else:
            values.append(word)
    free = [index for index, heading in enumerate(headings) if _FREE_TEXT.search(heading)]
    if len(values) > len(headings) and len(free) == 1:
        cut = slice(free[0], free[0] + len(values) - len(headings) + 1)
        values[cut] = [" ".join(values[cut])]
    return values
