"""Heat over a year at a constant inlet temperature."""

from dataclasses import dataclass

from roofwatch_analytics.thermal.climate import Climate
from roofwatch_analytics.thermal.model import steady_temperature
from roofwatch_core.site.certificate import Certificate

LOOP_HEAT_CAPACITY_J_KG_K = 3850.0
"""Of water with about 30% glycol."""


@dataclass(frozen=True)
class Yield:
    temp_in_c: float
    heat_kwh_m2: float
    monthly_heat_kwh_m2: list[float]
    pump_hours: float


def yield_at(
    certificate: Certificate, climate: Climate, temp_in_c: float, flow_kg_s_m2: float
) -> Yield:
    """Every hour with a gain counts, at night too. The collector's heat capacity does not."""
    flow_w_m2_k = flow_kg_s_m2 * LOOP_HEAT_CAPACITY_J_KG_K
    temp_mean = steady_temperature(certificate, climate.weather, temp_in_c, flow_w_m2_k)
    power_w_m2 = (2 * flow_w_m2_k * (temp_mean - temp_in_c)).clip(0)
    monthly = climate.monthly_kwh(power_w_m2)
    pump_hours = float((power_w_m2 > 1e-6).sum() / climate.years)
    return Yield(temp_in_c, sum(monthly), monthly, pump_hours)
