"""The shape of a device adapter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from roofwatch_core.site import Channel, Source
from roofwatch_core.units import Unit


@dataclass(frozen=True)
class Reading:
    """What a device reports for one channel, before the channel's conversion."""

    value: float
    unit: Unit | None = None
    """None where the device does not know, as with a bare Modbus register."""
    fault: str | None = None
    """Why there is no value, such as "burnout"."""

    @classmethod
    def missing(cls, fault: str) -> "Reading":
        return cls(math.nan, fault=fault)


class Device(ABC):
    """One source's hardware. A single thread uses it."""

    @abstractmethod
    def __init__(self, source: Source) -> None:
        """Check the source's and its channels' options. Touch no hardware yet."""

    @abstractmethod
    def read(self, time_ms: int) -> Mapping[str, Reading]:
        """A reading for each channel, now. `time_ms` is the stamp that the sample will get.

        Connects where need be, waits a bounded time, and raises UnavailableError on failure.
        """

    def close(self) -> None:  # noqa: B027
        """Release the hardware. A later `read` takes it up again."""


def to_channel_value(channel: Channel, reading: Reading) -> Reading:
    """The reading in the channel's unit; NaN with its fault where there is no value."""
    if reading.fault or channel.conversion is None:
        return reading
    return Reading(channel.conversion.apply(reading.value, reading.unit), channel.unit)
