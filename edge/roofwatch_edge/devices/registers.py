"""Numbers in Modbus registers, and the requests that fetch them."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MOST_REGISTERS = 125
LAST_ADDRESS = 0xFFFF

DATA_TYPES = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "int64": struct.Struct(">q"),
    "uint64": struct.Struct(">Q"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
}


@dataclass(frozen=True, order=True)
class Block:
    """The registers of one type from `start` up to, but without, `end`."""

    register_type: str
    start: int
    end: int

    def holds(self, other: "Block") -> bool:
        same_type = self.register_type == other.register_type
        return same_type and self.start <= other.start and other.end <= self.end


def plan_blocks(wanted: Iterable[Block], max_gap: int) -> list[Block]:
    """The fewest requests that fetch each wanted block in one piece."""
    blocks: list[Block] = []
    for block in sorted(wanted):
        last = blocks[-1] if blocks else None
        if (
            last
            and last.register_type == block.register_type
            and block.start - last.end <= max_gap
            and block.end - last.start <= MOST_REGISTERS
        ):
            blocks[-1] = Block(last.register_type, last.start, max(last.end, block.end))
        else:
            blocks.append(block)
    return blocks


def register_count(data_type: str) -> int:
    return DATA_TYPES[data_type].size // 2


def to_bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def decode(data: bytes, data_type: str) -> float:
    """The number in big-endian bytes. A float32 becomes the shortest decimal that it stands for."""
    layout = DATA_TYPES[data_type]
    value: float = layout.unpack(data)[0]
    if data_type == "float32" and math.isfinite(value) and abs(value) < 1e38:
        candidates = (float(f"{value:.{digits}g}") for digits in (6, 7, 8))
        return next((short for short in candidates if layout.pack(short) == data), value)
    return value
