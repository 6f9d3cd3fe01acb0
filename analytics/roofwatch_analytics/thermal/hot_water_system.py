"""The [hot_water] table: a solar hot-water system, but for its collector's parameters."""

from dataclasses import dataclass
from math import log, pi

from roofwatch_core.site.curve import Curve, read_curve
from roofwatch_core.site.table import Table

LIMITS = {
    "area_m2": (0.1, 1000),
    "flow_kg_s_m2": (0.002, 0.2),
    "tank_l": (20, 100_000),
    "tank_loss_w_k": (0, 200),
    "tank_max_c": (30, 99),
    "auxiliary_l": (0, 100_000),
    "auxiliary_c": (20, 95),
    "exchanger_factor": (0.5, 1000),
    "pipe_length_m": (0, 1000),
    "pipe_diameter_mm": (4, 200),
    "insulation_mm": (1, 300),
    "insulation_w_m_k": (0.005, 1),
    "pipe_outdoor_share": (0, 1),
    "temp_room_c": (0, 40),
    "temp_cold_c": (1, 35),
    "temp_hot_c": (25, 95),
    "pump_on_k": (0, 30),
    "pump_off_k": (0, 30),
}
_OUTER_FILM_W_M2_K = 10


@dataclass(frozen=True)
class HotWaterSystem:
    area_m2: float
    flow_kg_s_m2: float
    tank_l: float
    tank_loss_w_k: float
    tank_max_c: float
    auxiliary_l: float
    """The top of the tank that a heater keeps at `auxiliary_c`; 0 for a preheating tank."""
    auxiliary_c: float
    exchanger_factor: float
    """The immersed exchanger passes this × area × ϑ^0.6 W/K, with ϑ its temperature in °C."""
    pipe_length_m: float
    """Flow and return together."""
    pipe_diameter_mm: float
    insulation_mm: float
    insulation_w_m_k: float
    pipe_outdoor_share: float
    temp_room_c: float
    temp_cold_c: float
    temp_hot_c: float
    pump_on_k: float
    pump_off_k: float
    draws: Curve
    """Pairs of the hour of the day and litres at `temp_hot_c`."""
    tilt: float | None
    """None stands for the latitude."""

    @property
    def pipe_loss_w_k(self) -> float:
        inner_m = self.pipe_diameter_mm / 1000
        outer_m = inner_m + 2 * self.insulation_mm / 1000
        insulation = log(outer_m / inner_m) / (2 * pi * self.insulation_w_m_k)
        return self.pipe_length_m / (insulation + 1 / (pi * outer_m * _OUTER_FILM_W_M2_K))


def read_system(table: Table) -> HotWaterSystem:
    numbers = {
        key: table.require(key, table.number(key, *limits), "add it")
        for key, limits in LIMITS.items()
    }
    draws = table.require("draws", read_curve(table, "draws", "[[7, 80], [19, 120]]"), "add it")
    system = HotWaterSystem(**numbers, draws=draws, tilt=table.number("tilt", 0, 90))
    table.finish()
    if not all(hour in range(24) and 0 < litres <= 1e6 for hour, litres in draws):
        table.fail("draws", "write pairs of a whole hour from 0 to 23 and litres above zero")
    if system.auxiliary_l > 0.75 * system.tank_l:
        table.fail("auxiliary_l", "leave at least a quarter of tank_l to the sun")
    if system.temp_hot_c < system.temp_cold_c + 5:
        table.fail("temp_hot_c", "make it at least 5 K above temp_cold_c")
    if system.pump_off_k > system.pump_on_k:
        table.fail("pump_off_k", "make it at most pump_on_k")
    if system.auxiliary_l and system.auxiliary_c >= system.tank_max_c:
        table.fail("auxiliary_c", "make it lower than tank_max_c, or the pump never runs")
    return system
