"""The [sources] tables: where samples come from, and the channels that they carry."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from roofwatch_core.names import MAX_CHANNELS, channel_name_problem
from roofwatch_core.site.conversion import Conversion, read_conversion
from roofwatch_core.site.table import Table, is_number
from roofwatch_core.units import Quantity, Unit

PASSIVE_TYPES = ("file", "mqtt")
"""Source types that the edge agent does not poll. Every other type names a device adapter."""

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Channel:
    name: str
    source: str
    unit: Unit
    column: str
    conversion: Conversion | None
    uncertainty_pct: float | None
    """Of the reading, as the half-width of a 95% interval."""
    rollover: float | None
    """The reading at which an energy counter starts again from zero."""
    options: Table = field(compare=False, repr=False)
    """The channel's table, for the keys of its device adapter. Read it through `rest()`."""


@dataclass(frozen=True)
class Source:
    name: str
    type: str
    interval_ms: int
    earlier_intervals: tuple[tuple[int, int], ...]
    """(until, interval) in ms, oldest first, for a logger whose rate was changed."""
    labels_end: bool
    """Whether a time stamp marks the end of the interval that its sample stands for."""
    timezone: tzinfo
    date_order: str | None
    where: Mapping[str, str]
    channels: Mapping[str, Channel]
    options: Table = field(compare=False, repr=False)
    """The source's table, for the keys of its device adapter. Read it through `rest()`."""

    @property
    def is_device(self) -> bool:
        return self.type not in PASSIVE_TYPES

    @property
    def longest_interval_ms(self) -> int:
        return max([self.interval_ms, *(interval for _, interval in self.earlier_intervals)])

    def interval_at(self, time_ms: int) -> int:
        earlier = (interval for until, interval in self.earlier_intervals if time_ms < until)
        return next(earlier, self.interval_ms)


def read_sources(root: Table, site_zone: tzinfo) -> dict[str, Source]:
    tables = root.named_tables("sources")
    if not tables:
        root.missing("sources", "add a [sources.NAME] table with its type, interval and channels")
    sources = {name: _read_source(name, table, site_zone) for name, table in tables.items()}
    owners: dict[str, str] = {}
    for source in sources.values():
        for name in source.channels:
            if (owner := owners.setdefault(name.lower(), source.name)) != source.name:
                remedy = f"source {owner} has this channel too; names are unique within a site"
                tables[source.name].table("channels").fail(name, remedy)
    return sources


def _read_source(name: str, table: Table, site_zone: tzinfo) -> Source:
    kind = table.require("type", table.text("type"), 'add type = "file", or a device\'s type')
    source = Source(
        name=name,
        type=kind.strip().lower(),
        interval_ms=_read_interval(table),
        earlier_intervals=_read_earlier_intervals(table, site_zone),
        labels_end=table.choice("label", ("start", "end")) == "end",
        timezone=table.zone("timezone") or site_zone,
        date_order=table.choice("date_order", DATE_ORDERS),
        where=_read_where(table.table("where")),
        channels=_read_channels(name, table),
        options=table,
    )
    if not source.is_device:
        table.finish()
        for channel in source.channels.values():
            channel.options.finish()
    return source


def _read_interval(table: Table) -> int:
    remedy = 'add the time between two samples, such as interval = "1min"'
    return table.require("interval", table.duration_ms("interval"), remedy)


def _read_earlier_intervals(table: Table, zone: tzinfo) -> tuple[tuple[int, int], ...]:
    earlier = []
    for entry in table.table_list("earlier_intervals"):
        remedy = "add the moment at which the logger's rate was changed"
        until_ms = entry.require("until", entry.moment_ms("until", zone), remedy)
        earlier.append((until_ms, _read_interval(entry)))
        entry.finish()
    return tuple(sorted(earlier))


def _read_where(table: Table) -> dict[str, str]:
    wanted = {column: table.value(column) for column in list(table.keys())}
    for column, value in wanted.items():
        if not isinstance(value, str) and not is_number(value):
            table.fail(column, "write the one text or number that the rows to keep have")
    return {column: str(value) for column, value in wanted.items()}


def _read_channels(source: str, table: Table) -> dict[str, Channel]:
    tables = table.named_tables("channels", channel_name_problem)
    if not tables:
        table.missing("channels", f'add [{table.path}.channels] with NAME = {{ unit = "W" }}')
    if len(tables) > MAX_CHANNELS:
        table.fail("channels", f"a source has at most {MAX_CHANNELS} channels; split it")
    return {name: _read_channel(name, source, entry) for name, entry in tables.items()}


def _read_channel(name: str, source: str, table: Table) -> Channel:
    unit = table.require("unit", table.unit("unit"), 'add the values\' unit, such as unit = "W"')
    return Channel(
        name=name,
        source=source,
        unit=unit,
        column=table.text("column") or name,
        conversion=read_conversion(table, unit),
        uncertainty_pct=table.number("uncertainty_pct", 0, 100),
        rollover=table.positive("rollover") if unit.quantity is Quantity.ENERGY else None,
        options=table,
    )
