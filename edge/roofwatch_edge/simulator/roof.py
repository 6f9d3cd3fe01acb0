"""What the simulated roofs have in common: sensors, faults and thermal lag."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from roofwatch_core.times import Span
from roofwatch_core.units import UNITS, Quantity, Unit
from roofwatch_edge.simulator.weather import Weather

Columns = dict[str, list[float]]

_ZERO_WHEN_IDLE = (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.VOLUME_FLOW)


@dataclass(frozen=True)
class Sensor:
    unit: Unit
    decimals: int
    noise: float
    """The standard deviation of one reading."""
    night_offset: float = 0.0
    """What a pyranometer reads in the dark, as its dome cools to the sky."""

    def read(self, values: Sequence[float], errors: Sequence[float], *, mean: bool) -> list[float]:
        """Readings of true values. A mean of many readings is steadier and has one more decimal."""
        noise = self.noise / 5 if mean else self.noise
        scale = 10 ** (self.decimals + mean)
        quantity = self.unit.quantity
        if self.night_offset:
            values = [v + self.night_offset * (1 - v / 20) if v < 20 else v for v in values]
        noisy = [value + noise * error for value, error in zip(values, errors, strict=True)]
        if quantity in _ZERO_WHEN_IDLE or quantity is Quantity.SPEED:
            noisy = [n if n > 0 and value else 0.0 for n, value in zip(noisy, values, strict=True)]
        if quantity is Quantity.ANGLE:
            return [round(value * scale) % (360 * scale) / scale for value in noisy]
        return [round(value * scale) / scale for value in noisy]


PYRANOMETER = Sensor(UNITS["W/m2"], 1, 0.6, night_offset=-1.5)
PT100 = Sensor(UNITS["degC"], 1, 0.05)
ANEMOMETER = Sensor(UNITS["m/s"], 1, 0.1)


@dataclass(frozen=True)
class Faults:
    """When things go wrong. `Faults()` is a healthy roof."""

    logger_outage: Span | None = None
    """There are no rows."""
    inverter_outage: Span | None = None
    """The integrated array gives no current."""
    broken_sensor: Span | None = None
    """The free-tile sensor reads about -117 °C."""


HEALTHY = Faults()


class Roof(Protocol):
    @property
    def sensors(self) -> Mapping[str, Sensor]: ...

    def respond(self, seed: int, weather: Weather, faults: Faults) -> Columns:
        """The noise-free mean over each step of every sensor's signal, and of a few others."""


def during(span: Span | None, times_ms: Sequence[int]) -> list[bool]:
    if span is None:
        return [False] * len(times_ms)
    return [span.start_ms <= time_ms < span.end_ms for time_ms in times_ms]


def lagged(
    targets: Sequence[float], time_constants_s: Iterable[float], weather: Weather
) -> list[float]:
    """The mean in each step of a body that follows its steady temperature with a delay.

    The solution is exact for any length of step. It starts in the steady state.
    """
    means, state = [], targets[0]
    for target, constant_s, step_s in zip(
        targets, time_constants_s, weather.duration_s, strict=False
    ):
        change = (state - target) * math.expm1(-step_s / constant_s)
        means.append(target - change * constant_s / step_s)
        state += change
    return means
