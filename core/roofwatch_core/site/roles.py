"""Keys that give a channel a role, such as `temp_air = "t_outdoor"`."""

from collections.abc import Mapping

from roofwatch_core.site.sources import Channel
from roofwatch_core.site.table import Table, find_name, suggestion
from roofwatch_core.units import Quantity, symbols


class Roles:
    """Reads roles from one table, and checks that each channel measures the right quantity."""

    def __init__(self, table: Table, channels: Mapping[str, Channel]) -> None:
        self._table = table
        self._channels = channels

    def several(self, key: str, quantity: Quantity | None = None) -> tuple[str, ...]:
        names = tuple(self._checked(key, text, quantity) for text in self._table.texts(key))
        if len(set(names)) < len(names):
            self._table.fail(key, "name each channel once")
        return names

    def one(self, key: str, quantity: Quantity) -> str | None:
        names = self.several(key, quantity)
        if len(names) > 1:
            self._table.fail(key, "name one channel")
        return names[0] if names else None

    def _checked(self, key: str, text: str, quantity: Quantity | None) -> str:
        name = find_name(text, self._channels)
        if name is None:
            remedy = suggestion(text, list(self._channels))
            self._table.fail(key, f"no source has a channel {text}; {remedy}")
        unit = self._channels[name].unit
        if quantity and unit.quantity is not quantity:
            self._table.fail(
                key,
                f"this needs {quantity} ({', '.join(symbols(quantity))}), but channel {name} is "
                f"in {unit.symbol}; name another channel or correct its unit",
            )
        return name
