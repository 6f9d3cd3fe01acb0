"""Formats that become delimited text on the way in, so that the one table reader serves them."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from typing import Any

from roofwatch_core.errors import InputError
from roofwatch_ingest.files.expansion import most_cells, text_bytes
from roofwatch_ingest.files.inputs import (
    MAX_PACKING_RATIO,
    MAX_WHOLE_BYTES,
    Chunks,
    Input,
    NotDataError,
    check_archive,
    is_workbook,
    readable,
)
from roofwatch_ingest.files.table import MAX_COLUMNS
from roofwatch_ingest.files.text import as_text, line_blocks

MAX_SHEET_CELLS = 20_000_000

_PARQUET_TOO_LARGE = "its texts or columns unpack to more than the limit; save its numbers as CSV"
_SOLAR_LOG_ROW = re.compile(rb'\s*m\[mi\+\+\] ?= ?"([^"]*)"')
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_spreadsheet(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", _OLD_EXCEL))


def is_solar_log(raw: Input) -> bool:
    return b"m[mi++]" in raw.start(400).replace(b"\0", b"")


def parquet_as_text(raw: Input) -> Input:
    return raw.converted(partial(_parquet_lines, raw))


def sheets_as_text(raw: Input) -> list[Input]:
    with _spreadsheet_errors():
        names = _workbook(raw).sheet_names
    return [
        raw.converted(partial(_sheet_lines, raw, name), f" ({name})" * (len(names) > 1))
        for name in names
    ]


def solar_log_as_text(raw: Input) -> Input:
    return raw.converted(partial(_solar_log_lines, as_text(raw)[0]))


def _parquet_lines(raw: Input, _size: int) -> Chunks:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    types = pa.types
    unfit = (types.is_nested, types.is_binary, types.is_large_binary, types.is_fixed_size_binary)
    try:
        source = raw.path or pa.BufferReader(raw.whole())
        metadata = pq.read_metadata(source)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        if unpacked > max(MAX_WHOLE_BYTES, MAX_PACKING_RATIO * raw.size):
            raise InputError(_PARQUET_TOO_LARGE)
        # As dictionaries, texts that repeat can be measured before they take any room.
        texts = [
            f.name
            for f in metadata.schema.to_arrow_schema()
            if f.type in (pa.string(), pa.large_string())
        ]
        with pq.ParquetFile(source, metadata=metadata, read_dictionary=texts) as file:
            names = [f.name for f in file.schema_arrow if not any(is_(f.type) for is_ in unfit)]
            if len(names) > MAX_COLUMNS:
                raise InputError(f"it has over {MAX_COLUMNS} columns, the limit; split it")
            rows, done = file.metadata.num_rows, 0
            for batch in file.iter_batches(batch_size=200_000 // max(1, len(names))):
                if text_bytes(batch) > MAX_WHOLE_BYTES:
                    raise InputError(_PARQUET_TOO_LARGE)
                sink = pa.BufferOutputStream()
                options = pa.csv.WriteOptions(include_header=not done)
                pa.csv.write_csv(batch.select(names), sink, options)
                done += len(batch)
                raw.meter.done = raw.size * done // rows
                yield sink.getvalue().to_pybytes()
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged ({error}); copy it again") from None


@contextmanager
def _spreadsheet_errors() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except BaseException as error:
        # The compiled reader panics on a date that is far out of range.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, CalamineError | OverflowError)):
            raise
        raise NotDataError(f"it cannot be read as a workbook ({error}); save it as CSV") from None


@lru_cache(maxsize=1)
def _workbook(raw: Input) -> Any:
    from python_calamine import CalamineWorkbook

    content = io.BytesIO(raw.whole())
    if not raw.start(4).startswith(_OLD_EXCEL):
        with readable(), zipfile.ZipFile(content) as archive:
            _check_workbook(archive)
        content.seek(0)
    return CalamineWorkbook.from_filelike(content)


def _check_workbook(archive: zipfile.ZipFile) -> None:
    if not is_workbook(archive.namelist()):
        raise InputError("it is an archive within an archive; unpack the outer one")
    check_archive(archive.infolist())
    too_large = InputError(
        f"it unpacks to over {MAX_WHOLE_BYTES >> 20} MB or spans over {MAX_SHEET_CELLS:,} cells, "
        "which is the limit for a workbook; save it as CSV"
    )
    if sum(member.file_size for member in archive.infolist()) > MAX_WHOLE_BYTES:
        raise too_large
    if most_cells(archive) > MAX_SHEET_CELLS:
        raise too_large


def _sheet_lines(raw: Input, name: str, _size: int) -> Chunks:
    yield _sheet_text(raw, name)


@lru_cache(maxsize=1)
def _sheet_text(raw: Input, name: str) -> bytes:
    with _spreadsheet_errors():
        sheet = _workbook(raw).get_sheet_by_name(name)
    if not sheet.start:
        return b""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    with _spreadsheet_errors():
        writer.writerows(map(_cell_text, row) for row in sheet.iter_rows())
    return text.getvalue().encode()


def _cell_text(cell: object) -> str:
    match cell:
        case bool():
            return str(int(cell))
        case float():
            # A fourth decimal keeps 1.234 from being taken for a thousand and more.
            text = repr(cell).removesuffix(".0")
            return text + "0" * (text[-4:-3] == ".")
        case datetime():
            # Excel keeps a time as a part of a day, which misses the second by a hair.
            return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
        case date():
            return f"{cell.isoformat()} 00:00:00.000"
        case time():
            return cell.isoformat("milliseconds")
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(cell).splitlines())


def _solar_log_lines(text: Input, size: int) -> Chunks:
    """The file is JavaScript, but is only ever matched as text."""
    has_header = False
    for block in line_blocks(text, size):
        lines = block.removeprefix(b"\xef\xbb\xbf").splitlines()
        rows = [match[1] if (match := _SOLAR_LOG_ROW.match(line)) else line for line in lines]
        if not has_header and (inverters := _solar_log_inverters(rows)):
            names = [
                f"inv{number}.{name}"
                for number, fields in enumerate(inverters, 1)
                for name in _solar_log_fields(fields)
            ]
            yield ";".join(["dd.mm.yy hh:mm:ss", *names]).encode() + b"\n"
            has_header = True
        yield b"".join(row.replace(b"|", b";") + b"\n" for row in rows)


def _solar_log_inverters(rows: list[bytes]) -> list[int]:
    """How many fields each has."""
    row = max(rows[:20], key=lambda row: row.count(b";"), default=b"")
    return [part.count(b";") + 1 for part in row.split(b"|")[1:]]


def _solar_log_fields(count: int) -> list[str]:
    """Pac, Pdc of each string, the day's yield, Udc of each string, and perhaps a temperature."""
    strings = (count - 2) // 2
    if strings < 1:
        return [f"value{number + 1}" for number in range(count)]
    suffixes = [""] if strings == 1 else [str(number + 1) for number in range(strings)]
    return [
        "Pac [W]",
        *(f"Pdc{suffix} [W]" for suffix in suffixes),
        "Eday [Wh]",
        *(f"Udc{suffix} [V]" for suffix in suffixes),
        *["Temp [degC]"] * (count % 2),
    ]
