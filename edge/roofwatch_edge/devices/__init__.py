"""Device adapters, found by a source's `type`."""

from collections.abc import Callable, Iterable
from pkgutil import resolve_name

from roofwatch_core.errors import SiteFileError
from roofwatch_core.site import Source
from roofwatch_core.site.sources import PASSIVE_TYPES
from roofwatch_core.site.table import suggestion
from roofwatch_edge.devices.base import Device, Reading, to_channel_value

__all__ = ["Device", "Reading", "create_device", "create_devices", "to_channel_value"]

_ENTRY_POINT_GROUP = "roofwatch.devices"
_BUILT_IN = {
    "graphtec": "roofwatch_edge.devices.graphtec:GraphtecDevice",
    "modbus": "roofwatch_edge.devices.modbus:ModbusDevice",
    "sunspec": "roofwatch_edge.devices.sunspec:SunSpecDevice",
    "ds18b20": "roofwatch_edge.devices.ds18b20:Ds18b20Device",
    "iio": "roofwatch_edge.devices.iio:IioDevice",
    "simulator": "roofwatch_edge.simulator.device:SimulatorDevice",
}


def create_device(source: Source) -> Device:
    """The source's adapter, with its options checked and its hardware untouched."""
    adapter: Callable[[Source], Device] = (
        resolve_name(_BUILT_IN[source.type]) if source.type in _BUILT_IN else _installed(source)
    )
    return adapter(source)


def create_devices(sources: Iterable[Source]) -> dict[str, Device]:
    """The adapters of sources that one machine reads, which must agree about a line they share."""
    devices = {source.name: create_device(source) for source in sources}
    first_users: dict[str, tuple[str, str]] = {}
    for name, device in devices.items():
        if shared := device.shared_line():
            line, settings = shared
            first, expected = first_users.setdefault(line, (name, settings))
            if settings != expected:
                raise SiteFileError(
                    f"sources {first} and {name} both use {line}, one with {expected} and one "
                    f"with {settings}; make these the same, or give each its own line (on two "
                    "machines, name serial ports by /dev/serial/by-id/)"
                )
    return devices


def _installed(source: Source) -> type[Device]:
    from importlib.metadata import entry_points

    entries = {entry.name.lower(): entry for entry in entry_points(group=_ENTRY_POINT_GROUP)}
    if source.type not in entries:
        remedy = suggestion(source.type, [*PASSIVE_TYPES, *_BUILT_IN, *entries])
        source.options.fail("type", f"unknown type, and no installed package adds it; {remedy}")
    entry = entries[source.type]
    try:
        adapter = entry.load()
    except Exception as error:
        source.options.fail("type", f"{entry.value} does not load ({error!r}); reinstall it")
    if not (isinstance(adapter, type) and issubclass(adapter, Device)):
        source.options.fail("type", f"{entry.value} is not a Device class; tell its author")
    return adapter
