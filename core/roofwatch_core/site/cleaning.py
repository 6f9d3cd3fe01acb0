"""The [quality], [[corrections]] and [[exclusions]] tables. None of them touches raw data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo

from roofwatch_core.site.pv import Array
from roofwatch_core.site.roles import Roles
from roofwatch_core.site.sources import Channel
from roofwatch_core.site.table import Table, find_name, suggestion
from roofwatch_core.times import ALL_TIME, DAY_MS, Span


@dataclass(frozen=True)
class QualityOverride:
    """In the channel's unit. None keeps the default, and infinity switches a check off."""

    minimum: float | None = None
    maximum: float | None = None
    stuck_after_ms: float | None = None
    spike: float | None = None
    interpolated: bool | None = None


@dataclass(frozen=True)
class Correction:
    """Within the span, a value becomes `value * factor + offset`, in the channel's unit."""

    channels: tuple[str, ...]
    span: Span
    factor: float
    offset: float
    reason: str | None


@dataclass(frozen=True)
class Exclusion:
    channels: tuple[str, ...]
    span: Span
    reason: str | None


def read_quality(root: Table, channels: Mapping[str, Channel]) -> dict[str, QualityOverride]:
    overrides = {}
    for text, table in root.named_tables("quality").items():
        name = find_name(text, channels) or root.table("quality").fail(
            text, f"no source has this channel; {suggestion(text, list(channels))}"
        )
        override = overrides[name] = QualityOverride(
            minimum=table.number("min"),
            maximum=table.number("max"),
            stuck_after_ms=_switched_off(table, "stuck_after") or table.duration_ms("stuck_after"),
            spike=_switched_off(table, "spike") or table.positive("spike"),
            interpolated=table.flag("interpolated"),
        )
        table.finish()
        low, high = override.minimum, override.maximum
        if low is not None and high is not None and low >= high:
            table.fail("max", "write a value above min")
        if DAY_MS < (override.stuck_after_ms or 0) < math.inf:
            table.fail("stuck_after", 'write at most "1d", or false to switch the check off')
    return overrides


def read_corrections(
    root: Table, channels: Mapping[str, Channel], zone: tzinfo
) -> tuple[Correction, ...]:
    corrections = []
    for table in root.table_list("corrections"):
        names = Roles(table, channels).several("channels")
        factor, offset = table.number("factor"), table.number("offset")
        span, reason = _read_span(table, zone), table.text("reason")
        table.finish()
        if not names:
            table.missing("channels", "name the channels to correct")
        if factor is None and offset is None:
            table.missing("offset", "add an offset, a factor or both")
        if factor == 0:
            table.fail("factor", "to leave values out, use [[exclusions]]")
        corrections.append(Correction(names, span, factor or 1.0, offset or 0.0, reason))
    return tuple(corrections)


def read_exclusions(
    root: Table, channels: Mapping[str, Channel], arrays: Mapping[str, Array], zone: tzinfo
) -> tuple[Exclusion, ...]:
    exclusions = []
    for table in root.table_list("exclusions"):
        names = list(Roles(table, channels).several("channels"))
        for text in table.texts("arrays"):
            array = find_name(text, arrays) or table.fail("arrays", suggestion(text, list(arrays)))
            names += arrays[array].own_channels
        everything = "channels" not in table and "arrays" not in table
        span, reason = _read_span(table, zone), table.text("reason")
        table.finish()
        if everything and span == ALL_TIME:
            table.missing("from", "add the dates, or the channels, to exclude")
        exclusions.append(Exclusion(tuple(channels if everything else names), span, reason))
    return tuple(exclusions)


def _switched_off(table: Table, key: str) -> float | None:
    return math.inf if table.value(key) is False else None


def _read_span(table: Table, zone: tzinfo) -> Span:
    start_ms, end_ms = table.moment_ms("from", zone), table.moment_ms("to", zone, whole_day=True)
    span = Span(start_ms or 0, ALL_TIME.end_ms if end_ms is None else end_ms)
    if not span:
        table.fail("to", "write a moment after `from`")
    return span
