"""Batches and receipts as bytes. docs/messages.md describes the layout."""

import hashlib
import json
import operator
import struct
import sys
import zlib
from array import array
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate, chain
from typing import Any

from roofwatch_core.batch import Batch
from roofwatch_core.errors import BadMessageError, NewerFormatError
from roofwatch_core.names import MAX_CHANNELS, channel_name_problem, name_problem

MAGIC = b"RWB"
VERSION = 1
MAX_MESSAGE_BYTES = 900_000
MAX_UNPACKED_BYTES = 4_000_000
MAX_VALUES = 50_000
"""A batch of this many values fits a message however badly it compresses."""

_SIZES = struct.Struct("<II")
_CELL_BYTES = 8
_MAX_REMEMBERED_HEADER_BYTES = 4096

_Names = tuple[str, tuple[str, ...]]
"""A source and its channels."""


def encode_batch(batch: Batch) -> bytes:
    names = {"source": batch.source, "channels": list(batch.columns)}
    header = json.dumps(names, separators=(",", ":"), ensure_ascii=False).encode()
    steps = array("q", map(operator.sub, batch.times_ms, chain([0], batch.times_ms)))
    cells = map(_little_endian, [steps, *batch.columns.values()])
    body = b"".join([_SIZES.pack(len(header), len(batch)), header, *cells])
    return MAGIC + bytes([VERSION]) + zlib.compress(body, 1)


def decode_batch(message: bytes) -> Batch:
    """Raises BadMessageError, or NewerFormatError for the message of a later release."""
    return decode_joined([message])[0]


def decode_joined(messages: Iterable[bytes]) -> list[Batch]:
    """One batch for each source and set of channels, with their rows in the order given."""
    groups: dict[_Names, list[tuple[bytes, int]]] = {}
    for message in messages:
        names, cells, rows = _split(_unpack(message))
        groups.setdefault(names, []).append((cells, rows * _CELL_BYTES))
    return [_join(names, parts) for names, parts in groups.items()]


def _split(body: bytes) -> tuple[_Names, bytes, int]:
    if len(body) < _SIZES.size:
        raise BadMessageError("the batch has no header")
    header_bytes, rows = _SIZES.unpack_from(body)
    start = _SIZES.size + header_bytes
    read = _read_known_header if header_bytes <= _MAX_REMEMBERED_HEADER_BYTES else _read_header
    names = read(body[_SIZES.size : start])
    if not rows or len(body) - start != rows * (1 + len(names[1])) * _CELL_BYTES:
        raise BadMessageError(f"the batch's length does not fit its {rows} rows")
    return names, body[start:], rows


def _join(names: _Names, parts: list[tuple[bytes, int]]) -> Batch:
    """Each part has its cells, and the number of bytes that one column takes of them."""
    source, channels = names
    times_ms = array("q")
    try:
        for cells, size in parts:
            times_ms.extend(accumulate(_little_endian(array("q", cells[:size]))))
    except OverflowError:
        raise BadMessageError("the batch's times do not fit 64 bits") from None
    columns = {}
    for place, name in enumerate(channels, 1):
        pieces = [cells[place * size : (place + 1) * size] for cells, size in parts]
        columns[name] = _little_endian(array("d", b"".join(pieces)))
    return Batch(source, times_ms, columns)


def message_id(message: bytes) -> str:
    """What a receipt names. It follows from the content, so none can stand for other samples."""
    return hashlib.sha256(message).hexdigest()[:32]


def encode_receipt(ids: Iterable[str]) -> bytes:
    return json.dumps({"version": VERSION, "ids": list(ids)}, separators=(",", ":")).encode()


def decode_receipt(message: bytes) -> list[str]:
    receipt = parse_json(message)
    if not isinstance(receipt, dict) or receipt.get("version") != VERSION:
        raise BadMessageError(f"this is not a receipt of version {VERSION}")
    ids = receipt.get("ids")
    if not isinstance(ids, list) or not all(isinstance(id_, str) for id_ in ids):
        raise BadMessageError("the receipt names no messages")
    return ids


def parse_json(message: bytes) -> Any:
    _check_size(message)
    try:
        return json.loads(message)
    except (ValueError, RecursionError) as error:
        raise BadMessageError(f"this is not valid JSON: {error}") from None


def _check_size(message: bytes) -> None:
    if len(message) > MAX_MESSAGE_BYTES:
        raise BadMessageError(
            f"the message has {len(message):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}"
        )


def _unpack(message: bytes) -> bytes:
    version = message[len(MAGIC)] if len(message) > len(MAGIC) else 0
    if not message.startswith(MAGIC) or not version:
        raise BadMessageError("this is not a Roofwatch batch")
    if version > VERSION:
        raise NewerFormatError(
            f"the batch has version {version}, and this release reads {VERSION}; upgrade Roofwatch"
        )
    _check_size(message)
    unpacker = zlib.decompressobj()
    try:
        body = unpacker.decompress(message[len(MAGIC) + 1 :], MAX_UNPACKED_BYTES + 1)
    except zlib.error as error:
        raise BadMessageError(f"the batch is damaged: {error}") from None
    if len(body) > MAX_UNPACKED_BYTES:
        raise BadMessageError(f"the batch unpacks to over {MAX_UNPACKED_BYTES:,} bytes")
    if not unpacker.eof or unpacker.unused_data:
        raise BadMessageError("the batch is cut short or has bytes after its end")
    return body


def _read_header(header: bytes) -> _Names:
    match parse_json(header):
        case {"source": str(source), "channels": list(channels)}:
            pass
        case _:
            raise BadMessageError("the batch's header lacks its source or channels")
    if not 0 < len(channels) <= MAX_CHANNELS:
        raise BadMessageError(f"a batch has 1 to {MAX_CHANNELS} channels, not {len(channels)}")
    if problem := name_problem(source):
        raise BadMessageError(f"source {source[:80]!r}: {problem}")
    for name in channels:
        if problem := channel_name_problem(name) if isinstance(name, str) else "use a text":
            raise BadMessageError(f"channel {name!r:.80}: {problem}")
    if len(set(channels)) < len(channels):
        raise BadMessageError("the batch names a channel twice")
    return source, tuple(channels)


# A source sends the same header for years, and checking it costs more than the rest of a batch.
_read_known_header = lru_cache(maxsize=1024)(_read_header)


def _little_endian(cells: "array[Any]") -> "array[Any]":
    if sys.byteorder == "big":
        cells = cells[:]
        cells.byteswap()
    return cells
