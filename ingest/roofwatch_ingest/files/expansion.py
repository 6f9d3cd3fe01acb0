"""How large a small workbook or Parquet file would become, found out before it is read."""

import re
import zipfile
from typing import Any

# The workbook reader reserves memory for a whole rectangle, even if only its corners are filled.
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?r=["']([A-Za-z]{1,3})(\d{1,8})["'][^>]*(?<!/)>""")
_XLSX_ROW = re.compile(rb"""<(?:\w+:)?row\s[^>]*?r=["'](\d{1,8})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?/?>")
_ODS_REPEAT = re.compile(rb"""-repeated=["'](\d{1,18})""")


def most_cells(workbook: zipfile.ZipFile) -> int:
    """Of its largest sheet, from the first cell to the last row and column with a value."""
    return max(
        (
            (_ods_cells if name == "content.xml" else _xlsx_cells)(workbook.read(name))
            for name in workbook.namelist()
            if name == "content.xml" or name.startswith("xl/worksheets/")
        ),
        default=0,
    )


def text_bytes(batch: Any) -> int:
    """At most, once each dictionary column of this Arrow batch is written out."""
    import pyarrow as pa
    import pyarrow.compute as pc

    dictionaries = [c.dictionary for c in batch.columns if pa.types.is_dictionary(c.type)]
    texts = [d for d in dictionaries if d.type in (pa.string(), pa.large_string())]
    return len(batch) * sum(pc.max(pc.binary_length(d)).as_py() or 0 for d in texts)


def _xlsx_cells(sheet: bytes) -> int:
    letters, rows = set(), 0
    for cell in _XLSX_CELL.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    columns = max(map(_column_number, letters), default=0)
    # A cell need not name its place, and then follows the one before.
    for row in sheet.split(b"</row>"):
        if filled := row.count(b"</c>"):
            columns = max(columns, filled)
            rows = max([rows, *map(int, _XLSX_ROW.findall(row))])
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _ods_cells(content: bytes) -> int:
    most = row = column = width = 0
    for tag in _ODS_TAG.finditer(content):
        attributes = tag[2] or b""
        count = int(repeat[1]) if (repeat := _ODS_REPEAT.search(attributes)) else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                width = max(width, column)
                most = max(most, row * width)
    return most
