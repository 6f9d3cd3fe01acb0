"""The records of a spool file. Each has its own checksum, so damage costs only what it hits."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from roofwatch_core.batch import Batch
from roofwatch_core.times import Span
from roofwatch_core.wire import encode_batch

Range = tuple[int, int]
"""Bytes of a file, from the first up to but without the second."""

_MAGIC = b"\xffRW1"
_FRONT = struct.Struct("<4sI")  # magic, CRC-32 of all that follows
_HEAD = struct.Struct("<BIIIqq")  # kind, payload bytes, rows, values, start and end of the span
_RANGE = struct.Struct("<II")


class Kind(IntEnum):
    SAMPLES = 1
    SETTLED = 2
    """Lists the ranges of its own file that need no more sending."""
    DAMAGE = 255
    """Never written: it stands for bytes that are no record."""


class Record(NamedTuple):
    kind: int
    start: int
    end: int
    payload: bytes
    rows: int = 0
    values: int = 0
    start_ms: int = 0
    end_ms: int = 0

    @property
    def span(self) -> Span:
        return Span(self.start_ms, self.end_ms)

    @property
    def settled_ranges(self) -> list[Range]:
        return [(start, min(end, self.start)) for start, end in _RANGE.iter_unpack(self.payload)]


def samples_record(batch: Batch) -> bytes:
    span, values = batch.span, len(batch) * len(batch.columns)
    return _pack(Kind.SAMPLES, encode_batch(batch), len(batch), values, span.start_ms, span.end_ms)


def settled_record(ranges: Iterable[Range]) -> bytes:
    return _pack(Kind.SETTLED, b"".join(_RANGE.pack(*pair) for pair in ranges), 0, 0, 0, 0)


def _pack(kind: Kind, payload: bytes, *summary: int) -> bytes:
    checked = _HEAD.pack(kind, len(payload), *summary) + payload
    return _FRONT.pack(_MAGIC, zlib.crc32(checked)) + checked


def scan(data: bytes, offset: int = 0) -> Iterator[Record]:
    """Cut bytes that begin at `offset` of their file into records and stretches of damage."""
    position = intact_until = 0
    while 0 <= position < len(data):
        if (record := _record_at(data, position, offset)) is None:
            position = data.find(_MAGIC, position + 1)
            continue
        if intact_until < position:
            yield Record(
                Kind.DAMAGE, offset + intact_until, record.start, data[intact_until:position]
            )
        yield record
        position = intact_until = record.end - offset
    if intact_until < len(data):
        yield Record(Kind.DAMAGE, offset + intact_until, offset + len(data), data[intact_until:])


def _record_at(data: bytes, position: int, offset: int) -> Record | None:
    head = position + _FRONT.size
    body = head + _HEAD.size
    if body > len(data):
        return None
    magic, checksum = _FRONT.unpack_from(data, position)
    kind, length, *summary = _HEAD.unpack_from(data, head)
    end = body + length
    if magic != _MAGIC or end > len(data) or zlib.crc32(data[head:end]) != checksum:
        return None
    return Record(kind, offset + position, offset + end, data[body:end], *summary)


def join_ranges(ranges: Iterable[Range]) -> list[Range]:
    joined: list[Range] = []
    for start, end in sorted(ranges):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        elif start < end:
            joined.append((start, end))
    return joined


def uncovered(within: Range, ranges: Iterable[Range]) -> list[Range]:
    """The parts of a range that none of the others covers."""
    position, last = within
    gaps = []
    for start, end in [*join_ranges(ranges), (last, last)]:
        if position < min(start, last):
            gaps.append((position, min(start, last)))
        position = max(position, end)
    return gaps
