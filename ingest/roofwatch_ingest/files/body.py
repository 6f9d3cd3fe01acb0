"""Parsing one block of a delimited file: at full speed if it is clean, else line by line."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from roofwatch_ingest.files import arrow
from roofwatch_ingest.files import notes as why
from roofwatch_ingest.files.cells import SPACES
from roofwatch_ingest.files.layout import Layout
from roofwatch_ingest.files.notes import Notes, Reason, quoted
from roofwatch_ingest.files.numbers import read_number, without_codes
from roofwatch_ingest.files.rows import RowMender
from roofwatch_ingest.files.stamps import UNKNOWN
from roofwatch_ingest.files.table import Block
from roofwatch_ingest.files.text import check_lines, decode

_USUAL_MISSING = (b"", b"NAN", b"NaN", b"BURNOUT", b"BURN OUT", b"+++++++", b"-------")
_MAX_MISSING_SPELLINGS = 100
_PLAIN_NUMBER = {m: re.compile(rb" *[-+]?\d+([%s]\d*)? *" % m.encode()) for m in ".,"}
_SPACE, _PLUS, _MINUS = b" +-"

_Numbers = dict[int, NDArray[np.float64]]


@dataclass(frozen=True)
class Parsed:
    """Its lines are counted from zero."""

    block: Block
    notes: Notes
    line_count: int
    size: int
    is_whole: bool = True
    """False for a last line without its line ending."""


class BodyParser:
    """Safe to share between threads."""

    def __init__(
        self,
        layout: Layout,
        encoding: str,
        order: str | None,
        numbers: Sequence[int],
        texts: Sequence[int],
    ) -> None:
        self._layout, self._encoding, self._order = layout, encoding, order
        self._wanted_numbers, self._wanted_texts = numbers, texts
        self._numbers = sorted({*numbers, *(index for index, _ in layout.time.numbers)})
        self._texts = sorted({*texts, *layout.time.texts})
        self._columns = {column.index: column for column in layout.columns}
        self._mender = RowMender(layout, encoding)
        self._missing = frozenset(_USUAL_MISSING)
        self._marks = {layout.marks[index] for index in self._numbers} or {"."}

    def parse(self, content: bytes) -> Parsed:
        layout, notes = self._layout, Notes()
        if not content.endswith((b"\n", b"\r")):
            last = self._mender.mend_last(content, notes)
            rest = self._tolerant([] if last is None else [last], notes)
            return Parsed(rest, notes, 1, len(content), is_whole=False)
        if layout.delimiter != SPACES and not layout.splits_decimals:
            block = self._fast(content, notes)
            if block and (b'"' not in content or len(block) == len(content.splitlines())):
                return Parsed(block, notes, len(block), len(content))
        lines, notes = content.splitlines(), Notes()
        check_lines(lines)
        return Parsed(self._tolerant(lines, notes), notes, len(lines), len(content))

    def _fast(self, content: bytes, notes: Notes) -> Block | None:
        """None unless every line is a row with a time."""
        if not (columns := self._typed_columns(content)):
            return None
        block = self._block(*columns, None)
        return None if (block.clock_ms == UNKNOWN).any() else self._accounted(block, {}, notes)

    def _tolerant(self, lines: list[bytes], notes: Notes) -> Block:
        rows, places = self._mender.mend(lines, notes)
        if not rows:
            return Block(places, None, places)
        content = b"\n".join([*rows, b""])
        unreadable: dict[int, tuple[NDArray[np.bool_], arrow.Cells]] = {}
        if columns := self._typed_columns(content):
            texts, numbers = columns
        else:
            texts = self._read(content, dict.fromkeys(self._texts + self._numbers, pa.binary()))
            numbers = {}
            for index in self._numbers:
                numbers[index], odd = self._read_numbers(index, texts[index])
                if odd.any():
                    unreadable[index] = odd, texts[index]
        block = self._block(texts, numbers, places)
        timed = block.clock_ms != UNKNOWN
        skipped: dict[Reason, list[int]] = {}
        for place in places[~timed].tolist():
            reason = self._mender.reason_for(lines[place], why.NO_TIME)
            skipped.setdefault(reason, []).append(place)
        for reason, where in skipped.items():
            self._mender.note(reason, where, lines[where[0]], notes)
        counted = {}
        for index, (odd, cells) in unreadable.items():
            if index in self._wanted_numbers and len(found := np.flatnonzero(odd & timed)):
                text = quoted(decode(cells[int(found[0])].as_py(), self._encoding))
                name = quoted(self._columns[index].name)
                notes.add(why.NOT_A_NUMBER, places[found], f"{text} in {name}")
                counted[index] = odd[timed]
        return self._accounted(block if timed.all() else block.take(timed), counted, notes)

    def _typed_columns(self, content: bytes) -> tuple[dict[int, arrow.Cells], _Numbers] | None:
        if len(self._marks) > 1 or not set(self._texts).isdisjoint(self._numbers):
            return None
        types = dict.fromkeys(self._texts, pa.binary()) | dict.fromkeys(self._numbers, pa.float64())
        closed_up = _close_up_signs(content) if self._layout.has_spaced_signs else content
        with suppress(pa.ArrowInvalid):
            columns = self._read(closed_up, types, quoted_cells=b'"' in content)
            return columns, {index: arrow.floats(columns[index]) for index in self._numbers}
        return None

    def _read(
        self, content: Any, types: dict[int, Any], quoted_cells: bool = True
    ) -> dict[int, Any]:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(
                column_names=list(map(str, range(self._layout.width))),
                use_threads=False,
                block_size=len(content) + 1,
            ),
            csv.ParseOptions(
                delimiter=self._mender.delimiter,
                quote_char='"' if quoted_cells else False,
                ignore_empty_lines=False,
            ),
            csv.ConvertOptions(
                column_types={str(index): kind for index, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=list(self._missing),
                decimal_point=min(self._marks),
            ),
        )
        return {index: arrow.single(table[str(index)]) for index in types}

    def _read_numbers(
        self, index: int, cells: arrow.Cells
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, and which cells are neither a number nor a known sign for a missing one."""
        mark = self._layout.marks[index]
        spellings, places = arrow.distinct(cells)
        unit = self._columns[index].unit if index in self._columns else ""
        is_plain = _PLAIN_NUMBER[mark].fullmatch
        values = [
            float(text.replace(b",", b"."))
            if is_plain(text)
            else read_number(decode(text, self._encoding), mark, unit)
            for text in spellings
        ]
        if len(self._missing) < _MAX_MISSING_SPELLINGS:
            # Later blocks with the same spellings then take the fast path.
            self._missing |= {text for text, v in zip(spellings, values, strict=True) if v != v}
        return np.array(values, float)[places], np.array([v is None for v in values])[places]

    def _block(
        self, texts: dict[int, arrow.Cells], numbers: _Numbers, places: NDArray[np.int64] | None
    ) -> Block:
        clock, offsets = self._layout.time.read(texts, numbers, self._order, self._encoding)
        return Block(
            clock,
            offsets,
            np.arange(len(clock)) if places is None else places,
            {index: numbers[index] for index in self._wanted_numbers},
            {index: self._decoded(texts[index]) for index in self._wanted_texts},
        )

    def _decoded(self, cells: arrow.Cells) -> NDArray[np.object_]:
        spellings, places = arrow.distinct(cells)
        return np.array([decode(text, self._encoding).strip(' \t"') for text in spellings], object)[
            places
        ]

    def _accounted(
        self, block: Block, counted: dict[int, NDArray[np.bool_]], notes: Notes
    ) -> Block:
        for index, values in block.numbers.items():
            if code := self._layout.header.missing_codes.get(index):
                values = np.where(values == code, np.nan, values)
            block.numbers[index], suspect = without_codes(values)
            if suspect:
                missing = np.isnan(block.numbers[index])
                if index in counted:
                    missing &= ~counted[index]
                notes.add(
                    why.MISSING, block.lines[missing], f"in {quoted(self._columns[index].name)}"
                )
        return block


def _close_up_signs(content: bytes) -> NDArray[np.uint8]:
    """Turns "+  23.4" into "   23.4" and "-  5.2" into "  -5.2", which Arrow reads."""
    text = np.frombuffer(content, np.uint8)
    before_space = text[1:] == _SPACE
    changed = text.copy()
    changed[:-1] -= ((text[:-1] == _PLUS) & before_space).view(np.uint8) * np.uint8(_PLUS - _SPACE)
    minus = np.flatnonzero((text[:-1] == _MINUS) & before_space)
    while len(minus):
        changed[minus] = _SPACE
        minus += 1
        changed[minus] = _MINUS
        minus = minus[changed[minus + 1] == _SPACE]
    return changed
