"""Splitting lines into cells, and telling what kind of thing a cell holds."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise
from typing import AnyStr

from roofwatch_core.units import find_unit
from roofwatch_ingest.files.numbers import is_missing, unit_after_number
from roofwatch_ingest.files.stamp_shapes import TO_SHAPE, is_time_of_day, shape_of

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

Row = list[str]

_MAX_BREAKS = 10
_SPACED_CELL = re.compile(r'"([^"]*)"|([-+] +[0-9]\S*|\S+)')
_UNIT_WITH_DIGIT = re.compile(r"m\^?-?[23]")
_ANY_DIGIT = str.maketrans("0123456789", "1" * 10)
_ZERO_OR_ONE = str.maketrans("23456789", "1" * 8)


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    TIME = auto()
    WORD = auto()


def split(line: str, delimiter: str) -> Row:
    line = line.replace("\0", "").strip("\r\n\x1a\ufeff").replace("\r", " ").replace("\n", " ")
    if delimiter == SPACES:
        return [inside or bare for inside, bare in _SPACED_CELL.findall(line)]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def broken_rows(lines: Sequence[AnyStr], quote: AnyStr) -> list[range]:
    """The runs of lines that may be one row with line breaks in a quoted cell."""
    odd = [n for n, line in enumerate(lines) if line.count(quote) % 2]
    runs: list[range] = []
    for first, last in pairwise(odd):
        if last - first <= _MAX_BREAKS and not (runs and first in runs[-1]):
            runs.append(range(first, last + 1))
    return runs


def kind_of(cell: str) -> Kind:
    if len(cell) >= 100:
        return Kind.WORD
    # The digit in W/m2 or m3/h is part of a unit.
    own_digits = _UNIT_WITH_DIGIT.search(cell) if "m" in cell else None
    return _kind_of_shape(cell if own_digits else cell.translate(_ANY_DIGIT))


def number_forms(cells: Iterable[str]) -> Counter[str]:
    """How often each form occurs, with 1 for any digit but 0. Few forms stand for many cells."""
    return Counter(cell.translate(_ZERO_OR_ONE) for cell in cells)


def filled_width(row: Row) -> int:
    """Without the empty cells at the end."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


def cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


@lru_cache(maxsize=8192)
def _kind_of_shape(cell: str) -> Kind:
    if is_missing(cell):
        return Kind.MISSING
    suffix = unit_after_number(cell)
    if suffix == "" or (suffix and find_unit(suffix)):
        return Kind.NUMBER
    shape = cell.translate(TO_SHAPE)
    return Kind.DATE if shape_of(shape) else Kind.TIME if is_time_of_day(shape) else Kind.WORD
