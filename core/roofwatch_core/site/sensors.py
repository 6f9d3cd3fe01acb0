"""Sensors that turn an electrical signal into a channel's quantity."""

import math
from dataclasses import dataclass
from typing import ClassVar

from roofwatch_core.site.table import Table, is_number
from roofwatch_core.units import UNITS, Quantity, Unit, symbols

_RTD_OHM_AT_ZERO = {"pt100": 100.0, "pt500": 500.0, "pt1000": 1000.0}
# Callendar–Van Dusen coefficients of IEC 60751, which holds from -200 to 850 °C.
_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12
_RTD_LOWEST_RATIO, _RTD_HIGHEST_RATIO = 0.1852, 3.9049
# A thousandth of a kelvin or W/m² is far below what these sensors resolve.
_SENSOR_DECIMALS = 3


class NoValueError(Exception):
    """A reading stands for no value. The message says why."""


def linear(value: float, gain: float, shift: float = 0.0) -> float:
    """`value * gain + shift`, without the noise of binary floats: 234 * 0.1 is 23.4."""
    product = value * gain
    size = max(abs(product), abs(shift))
    if not 0 < size < math.inf:
        return product + shift
    # Fourteen digits of the larger term are sound. Adding zero turns -0.0 into 0.0.
    return round(product + shift, max(13 - math.floor(math.log10(size)), 0)) + 0.0


@dataclass(frozen=True)
class Shunt:
    ohm: float
    signal_unit: ClassVar[Unit] = UNITS["V"]
    unit: ClassVar[Unit] = UNITS["A"]

    def __call__(self, volts: float) -> float:
        return linear(volts, 1 / self.ohm)


@dataclass(frozen=True)
class Pyranometer:
    uv_per_w_m2: float
    signal_unit: ClassVar[Unit] = UNITS["uV"]
    unit: ClassVar[Unit] = UNITS["W/m2"]

    def __call__(self, microvolts: float) -> float:
        return round(microvolts / self.uv_per_w_m2, _SENSOR_DECIMALS)


@dataclass(frozen=True)
class Rtd:
    ohm_at_zero: float
    signal_unit: ClassVar[Unit] = UNITS["ohm"]
    unit: ClassVar[Unit] = UNITS["degC"]

    def __call__(self, ohm: float) -> float:
        ratio = ohm / self.ohm_at_zero
        if ratio < _RTD_LOWEST_RATIO:
            raise NoValueError("resistance too low: a short circuit, or another type of sensor")
        if ratio > _RTD_HIGHEST_RATIO:
            raise NoValueError("resistance too high: an open wire, or another type of sensor")
        t = 0.0
        # The C term, which only counts below 0 °C, is so small that four rounds settle it.
        for _ in range(4 if ratio < 1 else 1):
            rise = ratio - 1 - _C * (t - 100) * t**3
            t = 2 * rise / (_A + math.sqrt(_A**2 + 4 * _B * rise))
        return round(t, _SENSOR_DECIMALS)


@dataclass(frozen=True)
class Loop:
    """A 4–20 mA transmitter, with the failure limits of NAMUR NE43."""

    at_4_ma: float
    at_20_ma: float
    unit: Unit
    shunt_ohm: float | None

    @property
    def signal_unit(self) -> Unit:
        return UNITS["V" if self.shunt_ohm else "mA"]

    def __call__(self, signal: float) -> float:
        milliamps = linear(signal, 1000 / self.shunt_ohm) if self.shunt_ohm else signal
        if milliamps <= 3.6:
            raise NoValueError("loop at or below 3.6 mA: an open wire or a failed transmitter")
        if milliamps >= 21:
            raise NoValueError("loop at or above 21 mA: a short circuit or a failed transmitter")
        if not 3.8 <= milliamps <= 20.5:
            raise NoValueError("loop outside its measuring range of 3.8 to 20.5 mA")
        per_milliamp = (self.at_20_ma - self.at_4_ma) / 16
        return linear(linear(milliamps, 1, -4), per_milliamp, self.at_4_ma)


Sensor = Shunt | Pyranometer | Rtd | Loop


def read_sensor(table: Table, unit: Unit) -> Sensor | None:
    found: dict[str, Sensor] = {}
    shunt_ohm = table.number("shunt_ohm", 1e-9)
    if (ends := table.value("loop")) is not None:
        pair = isinstance(ends, list) and len(ends) == 2 and all(map(is_number, ends))
        if not pair or ends[0] == ends[1]:
            table.fail("loop", "write the values at 4 mA and at 20 mA, such as [0, 40]")
        found["loop"] = Loop(float(ends[0]), float(ends[1]), unit, shunt_ohm)
    elif shunt_ohm:
        found["shunt_ohm"] = Shunt(shunt_ohm)
    # The lower limit catches a sensitivity that was written in mV or V.
    if sensitivity := table.number("sensitivity_uv_per_w_m2", 0.1):
        found["sensitivity_uv_per_w_m2"] = Pyranometer(sensitivity)
    if kind := table.choice("rtd", list(_RTD_OHM_AT_ZERO)):
        found["rtd"] = Rtd(_RTD_OHM_AT_ZERO[kind])
    if not found:
        return None
    (key, sensor), *others = found.items()
    if others:
        table.fail(others[0][0], f"a channel has one sensor; keep either this key or {key}")
    quantity: Quantity = sensor.unit.quantity
    if quantity is not unit.quantity:
        table.fail(
            key,
            f"this gives {quantity} ({', '.join(symbols(quantity))}), but the channel is in "
            f"{unit.symbol}; correct its unit or remove this key",
        )
    return sensor
