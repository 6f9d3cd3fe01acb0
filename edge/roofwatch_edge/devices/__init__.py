"""Device adapters, found by a source's `type`."""

from importlib import import_module

from roofwatch_core.site import Source
from roofwatch_core.site.sources import PASSIVE_TYPES
from roofwatch_core.site.table import suggestion
from roofwatch_edge.devices.base import Device, Reading, to_channel_value

__all__ = ["Device", "Reading", "create_device", "to_channel_value"]

_BUILT_IN = {"simulator": "roofwatch_edge.simulator.device:SimulatorDevice"}


def create_device(source: Source) -> Device:
    """The source's adapter, with its options checked and its hardware untouched."""
    if source.type not in _BUILT_IN:
        remedy = suggestion(source.type, [*PASSIVE_TYPES, *_BUILT_IN])
        source.options.fail("type", f"unknown type; {remedy}")
    module, name = _BUILT_IN[source.type].split(":")
    device: Device = getattr(import_module(module), name)(source)
    return device
