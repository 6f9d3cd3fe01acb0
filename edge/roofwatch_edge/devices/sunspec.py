"""SunSpec inverters, meters and weather stations, which describe their own registers."""

import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from roofwatch_core.errors import UnavailableError
from roofwatch_core.site import Channel, Source
from roofwatch_core.site.sensors import linear
from roofwatch_core.site.table import Table, find_name, suggestion
from roofwatch_edge.devices.base import Device, Reading
from roofwatch_edge.devices.modbus_bus import ModbusUnit, RefusedError
from roofwatch_edge.devices.options import check_conversion, read_channels
from roofwatch_edge.devices.registers import (
    LAST_ADDRESS,
    MOST_REGISTERS,
    Block,
    decode,
    plan_blocks,
    register_count,
    to_bytes,
)
from roofwatch_edge.devices.sunspec_models import (
    COMMON_MODEL,
    GROUPS,
    IDENTITY_FIELDS,
    MODELS,
    Point,
)

_BASE_ADDRESSES = (40000, 0, 50000)
_MARKER = b"SunS"
_END_IDS = (0xFFFF, 0)
_MOST_MODELS = 100
_REDISCOVERY_S = 300
_POINT_NAME = re.compile(r"(\w+)(?:\.([1-9]\d{0,2}))?\.(\w+)")
_NOT_IMPLEMENTED = {
    "int16": -0x8000,
    "uint16": 0xFFFF,
    "uint32": 2**32 - 1,
    "uint64": 2**64 - 1,
    "acc32": 0,
}
_NOT_OFFERED = Reading.missing("the device does not offer this point; see check --devices")


@dataclass(frozen=True)
class _Header:
    """The two registers that open a model."""

    address: int
    model_id: int
    length: int

    @property
    def body(self) -> int:
        return self.address + 2


@dataclass(frozen=True)
class _Location:
    """Where a point is in one device."""

    header: _Header
    address: int
    point: Point

    @cached_property
    def data_type(self) -> str:
        return self.point.data_type.replace("acc", "uint")

    @cached_property
    def blocks(self) -> list[Block]:
        """The registers of the value, and of its scale factor if it has one."""
        blocks = [_holding(self.address, register_count(self.data_type))]
        if self.point.scale_factor_at is not None:
            blocks.append(_holding(self.header.body + self.point.scale_factor_at, 1))
        return blocks

    def reading(self, words: Mapping[int, int]) -> Reading:
        data, *factor = (to_bytes([words[a] for a in range(b.start, b.end)]) for b in self.blocks)
        value = decode(data, self.data_type)
        exponent = decode(factor[0], "int16") if factor else self.point.exponent
        if not math.isfinite(value) or value == _NOT_IMPLEMENTED.get(self.point.data_type):
            return Reading.missing("the device has no value")
        if abs(exponent) > 10:
            return Reading.missing("the device has no scale factor for this value")
        return Reading(linear(value, 10.0**exponent), self.point.unit)


class SunSpecDevice(Device):
    def __init__(self, source: Source) -> None:
        options = source.options.rest()
        self._unit = ModbusUnit(source, options)
        base = options.integer("base_address", 0, LAST_ADDRESS - 3)
        self._bases = _BASE_ADDRESSES if base is None else (base,)
        options.finish()
        self._points = read_channels(source, _read_point_name)
        self._located: dict[str, _Location] = {}
        self._discover_at = -math.inf

    def read(self, time_ms: int) -> Mapping[str, Reading]:
        with self._unit.turn():
            if time.monotonic() >= self._discover_at:
                offered = _locate(self._discover())
                self._located = {n: offered[p] for n, p in self._points.items() if p in offered}
                # A device that is still starting up may not list all its models yet.
                complete = len(self._located) == len(self._points)
                self._discover_at = math.inf if complete else time.monotonic() + _REDISCOVERY_S
            return dict.fromkeys(self._points, _NOT_OFFERED) | self._read_points(self._located)

    def describe(self) -> list[str]:
        with self._unit.turn():
            headers = self._discover()
            lines = [self._identity(head) for head in headers if head.model_id == COMMON_MODEL]
            readings = self._read_points(_locate(headers))
        lines.append(f"models {', '.join(str(header.model_id) for header in headers)}")
        for name, reading in readings.items():
            if not reading.fault:
                unit = f" {reading.unit.symbol}" if reading.unit else ""
                lines.append(f'point = "{name}": {reading.value:.12g}{unit}')
        return lines

    def shared_line(self) -> tuple[str, str]:
        return self._unit.shared_line()

    def close(self) -> None:
        self._unit.close()

    def _discover(self) -> list[_Header]:
        for base in self._bases:
            with suppress(RefusedError):
                if to_bytes(self._unit.read(_holding(base, 2))) == _MARKER:
                    return list(self._walk(base + 2))
        raise UnavailableError(
            f"{self._unit}: no SunSpec marker at {', '.join(map(str, self._bases))}; switch "
            'SunSpec on in the device, check unit_id, or use type = "modbus"'
        )

    def _walk(self, address: int) -> Iterator[_Header]:
        # Some devices leave out the end marker, and refuse the address where it should be.
        with suppress(RefusedError):
            for _ in range(_MOST_MODELS):
                header = _Header(address, *self._unit.read(_holding(address, 2)))
                address = header.body + header.length
                if header.model_id in _END_IDS or address >= LAST_ADDRESS:
                    return
                yield header

    def _identity(self, header: _Header) -> str:
        length = max(end for _, end in IDENTITY_FIELDS.values())
        words = self._fetch([_holding(header.body, length)])
        texts = {
            label: to_bytes([words[header.body + offset] for offset in range(*span)]).split(b"\0")[
                0
            ]
            for label, span in IDENTITY_FIELDS.items()
        }
        return ", ".join(
            f"{label} {text.decode(errors='replace')}" for label, text in texts.items()
        )

    def _read_points(self, located: Mapping[str, _Location]) -> dict[str, Reading]:
        by_model: dict[_Header, dict[str, _Location]] = defaultdict(dict)
        for name, location in located.items():
            by_model[location.header][name] = location
        readings = {}
        for header, locations in by_model.items():
            readings.update(self._read_model(header, locations))
        return readings

    def _read_model(self, header: _Header, wanted: Mapping[str, _Location]) -> dict[str, Reading]:
        needed = [block for location in wanted.values() for block in location.blocks]
        blocks = plan_blocks([_holding(header.address, 2), *needed], MOST_REGISTERS)
        words = self._fetch(blocks)
        if (words[header.address], words[header.address + 1]) != (header.model_id, header.length):
            self._discover_at = -math.inf
            raise UnavailableError(f"{self._unit}: its register map has moved; reading it anew")
        if len(blocks) > 1:
            # Scale factors can change, and a long model's come in another request than its values.
            again = self._fetch(blocks[:1])
            factors = {block.start for found in wanted.values() for block in found.blocks[1:]}
            if any(again[address] != words[address] for address in factors & again.keys()):
                return dict.fromkeys(wanted, Reading.missing("its scale factor was changing"))
        return {name: location.reading(words) for name, location in wanted.items()}

    def _fetch(self, blocks: Iterable[Block]) -> dict[int, int]:
        words: dict[int, int] = {}
        try:
            for block in blocks:
                words.update(enumerate(self._unit.read(block), block.start))
        except RefusedError as error:
            self._discover_at = -math.inf
            raise UnavailableError(f"{self._unit}: it refuses its own models ({error})") from None
        return words


def _locate(headers: Iterable[_Header]) -> dict[str, _Location]:
    """Every known point of the models, by its name: GROUP.NUMBER.POINT."""
    located = {}
    seen: Counter[str] = Counter()
    for header in headers:
        if (model := MODELS.get(header.model_id)) is None:
            continue
        end = header.body + header.length
        for start in range(header.body + model.repeats_from, end, model.repeat_length or end):
            seen[model.group] += 1
            for name, point in model.points.items():
                location = _Location(header, start + point.offset, point)
                if all(block.end <= end for block in location.blocks):
                    located[f"{model.group}.{seen[model.group]}.{name}"] = location
    return located


def _holding(address: int, count: int) -> Block:
    return Block("holding", address, address + count)


def _read_point_name(channel: Channel, table: Table) -> str:
    examples = 'such as "inverter.W" or "mppt.2.DCV"'
    text = table.require("point", table.text("point"), f"add the SunSpec point, {examples}")
    match = _POINT_NAME.fullmatch(text.strip()) or table.fail("point", f"write a name {examples}")
    group = find_name(match[1], GROUPS)
    if group is None:
        table.fail("point", f"unknown group {match[1]}; {suggestion(match[1], list(GROUPS))}")
    name = find_name(match[3], GROUPS[group])
    if name is None:
        table.fail("point", f"unknown point; {group} has {', '.join(GROUPS[group])}")
    check_conversion(channel, table, GROUPS[group][name].unit)
    return f"{group}.{match[2] or 1}.{name}"
