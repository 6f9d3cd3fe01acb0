"""From what a device or file reports to the channel's unit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from roofwatch_core.site.sensors import NoValueError, Sensor, linear, read_sensor
from roofwatch_core.site.table import Table
from roofwatch_core.units import Quantity, Unit

_Steps = list[Callable[[float], float]]


@dataclass(frozen=True)
class Conversion:
    """A reading is put in `raw_unit`, gets `scale` and `offset`, and then passes the sensor."""

    unit: Unit
    raw_unit: Unit | None = None
    scale: float = 1.0
    offset: float = 0.0
    sensor: Sensor | None = None

    def apply(self, value: float, reported_in: Unit | None = None) -> float:
        """The value in the channel's unit, or NaN where the reading signals a fault."""
        try:
            return self.convert(value, reported_in)
        except NoValueError:
            return math.nan

    def convert(self, value: float, reported_in: Unit | None = None) -> float:
        """The value in the channel's unit. Raises NoValueError with the reason."""
        symbol = reported_in.symbol if reported_in else None
        if symbol not in self._steps_by_unit:
            self._steps_by_unit[symbol] = self._plan(reported_in)
        # A numpy number would round by other, less exact rules.
        value = float(value)
        for step in self._steps_by_unit[symbol]:
            if math.isfinite(value):
                value = step(value)
        if not math.isfinite(value):
            raise NoValueError("not a finite number")
        return value

    def unit_problem(self, reported_in: Unit | None) -> str | None:
        """Why no reading in this unit can be converted, with the remedy."""
        try:
            self._plan(reported_in)
        except NoValueError as error:
            return str(error)
        return None

    def scales_as_reported(self, reported_in: Unit) -> bool:
        """Whether `scale` bridges two quantities without saying which unit it starts from."""
        kept = self.unit.quantity in (reported_in.quantity, Quantity.OTHER)
        return self.scale != 1 and not (kept or self.raw_unit or self.sensor)

    @cached_property
    def _steps_by_unit(self) -> dict[str | None, _Steps]:
        return {}

    @property
    def _is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def _plan(self, reported_in: Unit | None) -> _Steps:
        if reported_in and self._is_converted(reported_in):
            return _between(reported_in, self.unit)
        raw_unit = self.raw_unit or self._default_raw_unit(reported_in)
        if reported_in and reported_in.quantity is not raw_unit.quantity:
            raise NoValueError(
                f"the reading is in {reported_in.symbol}, but the channel needs "
                f"{raw_unit.quantity}; check the input, the channel's unit and its conversion"
            )
        steps = _between(reported_in or raw_unit, raw_unit)
        if self._is_scaled:
            steps.append(partial(linear, gain=self.scale, shift=self.offset))
        if self.sensor:
            steps += [*_between(raw_unit, self.sensor.signal_unit), self.sensor]
            return steps + _between(self.sensor.unit, self.unit)
        if raw_unit.quantity is self.unit.quantity and not self._spells_out(raw_unit):
            steps += _between(raw_unit, self.unit)
        return steps

    def _is_converted(self, reported_in: Unit) -> bool:
        """Whether the logger applied the sensor itself, as it may in the files that it writes."""
        signal = self.sensor.signal_unit if self.sensor else self.raw_unit
        return (
            signal is not None
            and reported_in.quantity is not signal.quantity
            and reported_in.quantity is self.unit.quantity
        )

    def _default_raw_unit(self, reported_in: Unit | None) -> Unit:
        if self.sensor:
            if reported_in is None and self.sensor.signal_unit.quantity is Quantity.VOLTAGE:
                raise NoValueError('the reading has no unit; add raw_unit = "V" or "mV"')
            signal = self.sensor.signal_unit
            return signal.standard if signal.quantity is Quantity.VOLTAGE else signal
        if reported_in and (
            self.unit.quantity is Quantity.OTHER
            or self.scales_as_reported(reported_in)
            or self._spells_out(reported_in)
        ):
            return reported_in
        return self.unit

    def _spells_out(self, source: Unit) -> bool:
        """Whether `scale` and `offset` are the very change of unit, which must not act twice."""
        gain, shift = _gain_and_shift(source, self.unit)
        return (
            self._is_scaled
            and source.quantity is self.unit.quantity
            and math.isclose(gain, self.scale, rel_tol=0.01)
            and math.isclose(shift, self.offset, rel_tol=0.01)
        )


def read_conversion(table: Table, unit: Unit) -> Conversion | None:
    scale, offset = table.number("scale"), table.number("offset")
    if scale == 0:
        table.fail("scale", "this would make every value the same; write another number")
    raw_unit, sensor = table.unit("raw_unit"), read_sensor(table, unit)
    if raw_unit and sensor and raw_unit.quantity is not sensor.signal_unit.quantity:
        signal = sensor.signal_unit.quantity
        table.fail("raw_unit", f"this channel's sensor gives a {signal}; write a unit of {signal}")
    if not (scale or offset or sensor):
        if raw_unit is None:
            return None
        if unit.quantity not in (raw_unit.quantity, Quantity.OTHER):
            table.fail("raw_unit", f"add scale, or the sensor that turns this into {unit.symbol}")
    return Conversion(unit, raw_unit, scale or 1.0, offset or 0.0, sensor)


def _between(source: Unit, target: Unit) -> _Steps:
    if source == target:
        return []
    gain, shift = _gain_and_shift(source, target)
    return [partial(linear, gain=gain, shift=shift)]


def _gain_and_shift(source: Unit, target: Unit) -> tuple[float, float]:
    return source.factor / target.factor, (source.offset - target.offset) / target.factor
