"""The tolerant path: putting the odd lines of a block in order, and accounting for each."""

import csv
import io
import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from roofwatch_ingest.files import notes as why
from roofwatch_ingest.files.cells import (
    SPACES,
    Kind,
    Row,
    broken_rows,
    cell_at,
    filled_width,
    kind_of,
    split,
)
from roofwatch_ingest.files.headings import is_unit_row, key_of
from roofwatch_ingest.files.layout import Layout, count_decimals, row_key
from roofwatch_ingest.files.notes import Notes, Reason, quoted
from roofwatch_ingest.files.split_decimals import decimal_commas
from roofwatch_ingest.files.text import decode

_TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_PERIOD_NAME = re.compile(r"(date|time|stamp|datum|zeit|day|tag|month|monat|[ /_])+", re.I)
_QUOTE = ord('"')


class RowMender:
    def __init__(self, layout: Layout, encoding: str) -> None:
        self._layout = layout
        self._encoding = encoding
        self.delimiter = "\t" if layout.delimiter == SPACES else layout.delimiter
        """Of the mended rows."""
        self._plain_quotes = re.compile(rb'"[^"%s]*"' % re.escape(self.delimiter.encode()))
        self._needed = max([*layout.time.indexes, *(c.index for c in layout.columns)]) + 1
        self._names = [key_of(name) for name in layout.header.names if name]
        self._whole = layout.whole_columns
        self._decimal_commas = lru_cache(maxsize=20_000)(self._find_decimal_commas)

    def mend(self, lines: list[bytes], notes: Notes) -> tuple[list[bytes], NDArray[np.int64]]:
        """The rows that have the layout's width or can be given it, and their places in `lines`."""
        layout, delimiter = self._layout, self.delimiter.encode()
        continued = self._join_broken_rows(lines) if any(_QUOTE in line for line in lines) else ()
        rows, places = [], []
        skipped: dict[Reason, list[int]] = {}
        for place, line in enumerate(lines):
            if place in continued:
                continue
            if layout.splits_decimals:
                line = self._with_decimal_points(line)
            elif layout.delimiter == SPACES and _QUOTE not in line and not layout.has_spaced_signs:
                line = delimiter.join(line.split())
            regular = (
                line.count(delimiter) == layout.width - 1
                and 0 not in line
                and (_QUOTE not in line or _QUOTE not in self._plain_quotes.sub(b"", line))
            )
            row = line if regular else self._mended(line)
            if isinstance(row, Reason):
                skipped.setdefault(self.reason_for(line, row), []).append(place)
            else:
                rows.append(row)
                places.append(place)
        for reason, where in skipped.items():
            self.note(reason, where, lines[where[0]], notes)
        return rows, np.array(places, np.int64)

    def mend_last(self, line: bytes, notes: Notes) -> bytes | None:
        """A last line without a line ending may have been cut off. None if nothing is left."""
        layout = self._layout
        cells = self._cells(self._with_decimal_points(line) if layout.splits_decimals else line)
        is_data = any(kind_of(cell) in (Kind.DATE, Kind.NUMBER) for cell in cells[:3])
        if len(cells) < self._needed and is_data and not layout.is_ragged:
            self.note(why.CUT_ROW, [0], line, notes)
            return None
        last = cells[-1] if len(cells) == layout.width else ""
        if kind_of(last) is Kind.NUMBER and count_decimals(last) < (layout.last_decimals or 0):
            notes.add(why.CUT_CELL, [0], quoted(last))
            return self._line_of([*cells[:-1], ""])
        if kind_of(last) is Kind.NUMBER and len(last) < layout.last_length:
            notes.add(why.SHORT_CELL, [0], quoted(last))
        return line

    def reason_for(self, line: bytes, reason: Reason) -> Reason:
        """A better reason to skip a line than the one at hand, if there is one."""
        row = self._cells(line)
        cells = [cell for cell in row if cell]
        if not cells:
            return why.EMPTY_ROW
        if any(kind_of(cell) is Kind.DATE for cell in cells):
            return reason
        if row_key(row) in self._layout.rows_above:
            return why.HEADER_ROW
        if self._is_other_header(row):
            return why.OTHER_HEADER
        return reason if kind_of(cells[0]) is Kind.NUMBER else why.NO_TIME

    def note(self, reason: Reason, places: list[int], line: bytes, notes: Notes) -> None:
        plain = reason in (why.EMPTY_ROW, why.HEADER_ROW)
        notes.add(reason, places, "" if plain else quoted(decode(line, self._encoding).strip()))

    def _join_broken_rows(self, lines: list[bytes]) -> set[int]:
        """Returns the places of the lines that have become part of an earlier one."""
        continued: set[int] = set()
        for run in broken_rows(lines, b'"'):
            row = b" ".join(lines[run.start : run.stop])
            # Two stray quotes must not swallow the rows between them.
            dated = sum(Kind.DATE in map(kind_of, self._cells(lines[n])) for n in run)
            if dated <= 1 and len(self._cells(row)) == self._layout.width:
                lines[run.start] = row
                continued.update(run[1:])
        return continued

    def _is_other_header(self, row: Row) -> bool:
        """Rows below it would be read under the wrong names or units."""
        header, times = self._layout.header, self._layout.time.indexes
        keys = set(row_key(row))
        time_names = {key_of(cell_at(header.names, index)) for index in times} - {""}
        others = set(self._names) - time_names
        if time_names <= keys and len(others & keys) * 2 >= len(others) > 0:
            return True
        if Kind.NUMBER in map(kind_of, row) or filled_width(row) < 2:
            return False
        name = cell_at(row, min(times))
        if header.units and name == cell_at(header.units, min(times)):
            return is_unit_row(row, min(times))
        is_full = filled_width(row) == filled_width(header.names)
        return key_of(name) in time_names or (is_full and bool(_PERIOD_NAME.fullmatch(name)))

    def _cells(self, line: bytes) -> Row:
        return split(decode(line, self._encoding), self._layout.delimiter)

    def _mended(self, line: bytes) -> bytes | Reason:
        cells, width = self._cells(line), self._layout.width
        if not any(cells):
            return why.EMPTY_ROW
        if filled_width(cells) > width or (self._layout.splits_decimals and len(cells) > width):
            return why.TOO_WIDE
        if len(cells) < self._needed and not self._layout.is_ragged:
            return why.TOO_NARROW
        return self._line_of([*cells, *[""] * width][:width])

    def _line_of(self, cells: Row) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, lineterminator="").writerow(cells)
        encoding = self._encoding if self._encoding.startswith("cp") else "utf-8"
        return text.getvalue().encode(encoding, "replace")

    def _with_decimal_points(self, line: bytes) -> bytes:
        changed = bytearray(line)
        for position in self._decimal_commas(line.translate(_TO_SHAPE)):
            changed[position] = 46
        return bytes(changed)

    def _find_decimal_commas(self, shape: bytes) -> list[int]:
        cells = shape.decode("latin-1").split(",")
        ends = np.cumsum([len(cell) + 1 for cell in cells]) - 1
        return [int(ends[n]) for n in decimal_commas(cells, self._layout.width, self._whole) or ()]
