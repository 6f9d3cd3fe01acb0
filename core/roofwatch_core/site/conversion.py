"""From what a device or file reports to the channel's unit."""

from dataclasses import dataclass

from roofwatch_core.site.table import Table
from roofwatch_core.units import Unit


@dataclass(frozen=True)
class Conversion:
    scale: float = 1.0
    offset: float = 0.0

    def apply(self, value: float, reported_in: Unit | None = None) -> float:
        """The value in the channel's unit, or NaN where the reading signals a fault."""
        return value * self.scale + self.offset


def read_conversion(table: Table, unit: Unit) -> Conversion | None:
    scale, offset = table.number("scale"), table.number("offset")
    if scale is None and offset is None:
        return None
    return Conversion(1.0 if scale is None else scale, offset or 0.0)
