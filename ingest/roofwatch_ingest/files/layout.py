"""Working out from a file's first and last lines how its table is laid out."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from roofwatch_core.errors import InputError
from roofwatch_ingest.files.cells import SPACES, Kind, Row, cell_at, filled_width, kind_of, split
from roofwatch_ingest.files.headings import Header, columns_of, find_header
from roofwatch_ingest.files.inputs import NotDataError
from roofwatch_ingest.files.numbers import decimal_mark, likely_decimal_mark, unit_after_number
from roofwatch_ingest.files.split_decimals import decimal_commas, rejoined
from roofwatch_ingest.files.stamp_shapes import TO_SHAPE, Shape, shape_of
from roofwatch_ingest.files.stamps import TimeColumns
from roofwatch_ingest.files.table import MAX_COLUMNS, Column
from roofwatch_ingest.files.time_columns import find_time_columns, stated_date_order
from roofwatch_ingest.files.vendors import adapt

DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", SPACES: "spaces"}

_SAMPLE_CELLS = 2000
_SPACED_SIGN = re.compile(r"[-+] +\d")


@dataclass(frozen=True)
class Layout:
    header: Header
    delimiter: str
    width: int
    """The number of cells in a row."""
    time: TimeColumns
    columns: list[Column]
    marks: dict[int, str]
    """The decimal mark of every column."""
    date_orders: tuple[str, ...]
    """Those that the stamps allow; none where they can be read in one way only."""
    stated_date_order: str | None
    states_offset: bool
    splits_decimals: bool
    """Whether commas serve both as delimiters and as decimal marks."""
    is_ragged: bool
    """Whether rows leave out the empty cells at their end."""
    has_spaced_signs: bool
    last_decimals: int | None
    """Of the last column, if always the same: it gives away a number that was cut off."""

    @property
    def whole_columns(self) -> set[int]:
        return _whole_columns(self.time, self.columns)


def find_layout(
    head: Sequence[str], tail: Sequence[str], further: Callable[[], Iterator[list[str]]]
) -> Layout:
    """`further` gives lines from all over the file, for what its ends leave open."""
    delimiter, date_index = _find_delimiter(head)
    first = _first_data_line(head, delimiter, date_index)
    above = [split(line, delimiter) for line in head[:first]]
    sample = _sample([*head[first:], *tail], delimiter, date_index)
    usual_width = Counter(map(len, sample)).most_common(1)[0][0]
    header = adapt(find_header(above, usual_width, date_index), above, tail or head[first:])
    time = find_time_columns(header, sample, date_index)
    if delimiter == SPACES:
        _align_names(header, time, usual_width)

    named = filled_width(header.names)
    splits = delimiter == "," and _splits_decimals(sample, named)
    width = named if splits else max(named, usual_width)
    used = (
        max(named, *(filled_width(row) for row in sample if len(row) <= width), 0)
        if not splits
        else named
    )
    columns = columns_of(header, [n for n in range(used) if n not in time.indexes])
    if splits:
        sample = _rejoined(sample, width, _whole_columns(time, columns))
    elif named and used > named + 1:
        raise InputError(
            f"its rows have {used} cells but line {header.rows} names {named} columns; "
            "give every column a name"
        )
    cells = {n: [cell_at(row, n) for row in sample] for n in range(width)}
    marks = _decimal_marks(cells, header, delimiter, time, further)
    shapes = _stamp_shapes(sample, time)
    return Layout(
        header=header,
        delimiter=delimiter,
        width=width,
        time=time,
        columns=[_typed(column, cells[column.index]) for column in columns],
        marks=marks,
        date_orders=tuple(sorted({order for shape in shapes for order in shape.dates} - {""})),
        states_offset=time.offset_ms is not None
        or any(shape.time.zone_hours is not None for shape in shapes),
        stated_date_order=stated_date_order(header, time),
        splits_decimals=splits,
        is_ragged=delimiter != SPACES and not splits and _is_ragged(sample, used),
        has_spaced_signs=any(_SPACED_SIGN.match(cell) for row in sample for cell in row),
        last_decimals=_fixed_decimals(cells[width - 1][:-1]),
    )


def _spread(lines: Sequence[str], count: int) -> list[str]:
    """Some of the lines, from all over, with the last."""
    return [*lines[: -1 : max(1, len(lines) // count)], *lines[-1:]]


def _data_key(row: Row) -> tuple[int, int] | None:
    """For a row that looks like data: the column of its date, or -1, and how many values it has."""
    kinds = [kind_of(cell) for cell in row]
    numbers = kinds.count(Kind.NUMBER)
    if Kind.DATE in kinds:
        return kinds.index(Kind.DATE), numbers
    return (-1, numbers) if numbers >= max(2, kinds.count(Kind.WORD)) else None


def _find_delimiter(head: Sequence[str]) -> tuple[str, int]:
    """The delimiter and the date column that make data of most lines."""
    lines = _spread([line for line in head if line.strip()], 30)
    scores: dict[tuple[str, int], float] = {}
    for delimiter in DELIMITERS:
        for line in lines:
            if line.count(delimiter) >= MAX_COLUMNS and len(split(line, delimiter)) > MAX_COLUMNS:
                raise InputError(
                    f"it has over {MAX_COLUMNS} columns, which is the limit; split it by columns"
                )
            if len(row := split(line, delimiter)) > 1 and (key := _data_key(row)):
                # Decimal commas and spaces within cells split into numbers too, but spoil the date.
                weight = (1 if key[0] >= 0 else 0.2) * (0.5 if delimiter == SPACES else 1)
                words = sum(kind_of(cell) is Kind.WORD for cell in row)
                score = weight * (key[1] + 0.1) / (1 + words / len(row))
                scores[delimiter, key[0]] = scores.get((delimiter, key[0]), 0) + score
    if not scores:
        raise NotDataError("it has no rows with a time and numbers; is it a logger's file?")
    delimiter, date_index = max(scores, key=scores.__getitem__)
    doubled = all(
        "\t\t" in line and "\t" not in line.replace("\t\t", "")
        for line in lines[len(lines) // 2 :][:3]
    )
    return SPACES if delimiter == "\t" and doubled and date_index < 0 else delimiter, date_index


def _data_rows(lines: Sequence[str], delimiter: str, date_index: int) -> list[Row]:
    rows = (split(line, delimiter) for line in lines)
    return [row for row in rows if (key := _data_key(row)) and key[0] == date_index]


def _sample(lines: Sequence[str], delimiter: str, date_index: int) -> list[Row]:
    count = max(30, _SAMPLE_CELLS // len(split(lines[0], delimiter)))
    return _data_rows([lines[0], *_spread(lines[1:], count)], delimiter, date_index)


def _first_data_line(head: Sequence[str], delimiter: str, date_index: int) -> int:
    """Lines such as "Start time,2025-11-19,17:58:20" only look like data."""
    rows = _data_rows(_spread([line for line in head if line.strip()], 30), delimiter, date_index)
    width = _median_width(rows)
    starts_with_word = sum(kind_of(row[0]) is Kind.WORD for row in rows) * 2 > len(rows)
    for number, line in enumerate(head):
        row = split(line, delimiter)
        key = _data_key(row)
        if key and key[0] == date_index and (starts_with_word or kind_of(row[0]) is not Kind.WORD):
            has_values = key[1] > 0 and (date_index >= 0 or filled_width(row) * 2 > width)
            if has_values or not _header_follows(head[number + 1 : number + 12], delimiter):
                return number
    raise NotDataError("it has no rows with a time and numbers; is it a logger's file?")


def _median_width(rows: Sequence[Row]) -> int:
    return sorted(map(filled_width, rows))[len(rows) // 2] if rows else 0


def _header_follows(lines: Sequence[str], delimiter: str) -> bool:
    for row in (split(line, delimiter) for line in lines):
        if key := _data_key(row):
            if key[1]:
                return False
        elif sum(kind_of(cell) is Kind.WORD for cell in row) > 1:
            return True
    return False


def _align_names(header: Header, time: TimeColumns, width: int) -> None:
    """Between spaces, "2025-03-31 14:00" is two cells under one name, and "P [W]" one under two."""
    names: Row = []
    for name in header.names:
        if names and name[:1] in ("[", "("):
            names[-1] += f" {name}"
        elif name:
            names.append(name)
    header.names = names
    for row in (header.names, header.units):
        if row and 0 < width - len(row) <= len(time.texts):
            row[time.indexes[0] : time.indexes[0]] = [""] * (width - len(row))
    if names and len(names) != width:
        raise InputError(
            f"its rows have {width} cells but the header has {len(names)} words; put names "
            "that contain spaces in quotes, or separate the columns with commas"
        )


def _splits_decimals(sample: Sequence[Row], named: int) -> bool:
    surplus = [row for row in sample if filled_width(row) > named]
    has_points = any("." in c and kind_of(c) is Kind.NUMBER for row in sample for c in row)
    return named > 0 and len(surplus) >= max(1, len(sample) / 5) and not has_points


def _whole_columns(time: TimeColumns, columns: Sequence[Column]) -> set[int]:
    counted = [index for index, size_ms in time.numbers if size_ms <= 1]
    return {*time.texts, *counted, *(column.index for column in columns if not column.is_listed)}


def _rejoined(sample: Sequence[Row], width: int, whole: set[int]) -> list[Row]:
    choices = [(row, decimal_commas(row, width, whole)) for row in sample]
    rows = [rejoined(row, commas) for row, commas in choices if commas is not None]
    if len(rows) * 2 < len(sample):
        example = next(row for row, commas in choices if commas is None)
        raise InputError(
            f"commas stand both between its columns and within its numbers, and a row such as "
            f"{','.join(example)[:80]!r} fits its {width} columns in several ways or in none; "
            "export it with semicolons or with decimal points"
        )
    return rows


def _decimal_marks(
    cells: dict[int, list[str]],
    header: Header,
    delimiter: str,
    time: TimeColumns,
    further: Callable[[], Iterator[list[str]]],
) -> dict[int, str]:
    """A column's own cells decide, then those of the other columns."""
    seen = {index: set(texts) for index, texts in cells.items() if index not in time.texts}
    proven = {index: decimal_mark(texts) for index, texts in seen.items()}
    if delimiter != "," and not header.decimal_mark and not any(proven.values()):
        for lines in further():
            rows = [split(line, delimiter) for line in lines]
            for index, texts in seen.items():
                more = {cell_at(row, index) for row in rows}
                proven[index] = decimal_mark(more)
                texts.update(more if len(texts) < _SAMPLE_CELLS else ())
            if any(proven.values()):
                break
    votes = Counter(filter(None, proven.values())) or Counter(
        filter(None, map(likely_decimal_mark, seen.values()))
    )
    usual = header.decimal_mark or max(votes, key=votes.__getitem__, default=".")
    if delimiter == "," and not any("," in text for texts in seen.values() for text in texts):
        usual = "."
    return {index: proven.get(index) or usual for index in cells}


def _typed(column: Column, cells: Sequence[str]) -> Column:
    kinds = Counter(map(kind_of, cells))
    if not kinds[Kind.NUMBER]:
        return replace(column, is_text=kinds[Kind.MISSING] < len(cells))
    suffixes = Counter(unit_after_number(c) for c in cells if kind_of(c) is Kind.NUMBER)
    if (suffix := suffixes.most_common(1)[0][0]) and (column.unit_is_hint or not column.unit):
        return replace(column, unit=suffix, unit_is_hint=False)
    return column


def _stamp_shapes(sample: Sequence[Row], time: TimeColumns) -> list[Shape]:
    separators = ["", *(separator.decode() for separator in time.separators)]
    stamps = {
        "".join(mark + cell_at(row, n) for mark, n in zip(separators, time.texts, strict=False))
        for row in sample
    }
    return list(filter(None, map(shape_of, {stamp.translate(TO_SHAPE) for stamp in stamps})))


def _is_ragged(sample: Sequence[Row], width: int) -> bool:
    """A row that is short now and then is damaged; one that never ends in an empty cell is not."""
    short = sum(len(row) < width for row in sample[:-1])
    return short >= max(2, len(sample) / 10) and all(row[-1] for row in sample)


def _fixed_decimals(cells: Sequence[str]) -> int | None:
    numbers = [cell for cell in cells if kind_of(cell) is Kind.NUMBER]
    decimals = {count_decimals(cell) for cell in numbers}
    return decimals.pop() if len(decimals) == 1 and len(numbers) >= 3 else None


def count_decimals(number: str) -> int:
    match = re.search(r"[.,](\d*)$", number)
    return len(match[1]) if match else 0
