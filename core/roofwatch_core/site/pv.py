"""The [arrays] and [comparisons] tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import tzinfo

from roofwatch_core.site.roles import Roles
from roofwatch_core.site.sources import Channel
from roofwatch_core.site.table import Table, is_number
from roofwatch_core.site.weather import Weather
from roofwatch_core.units import Quantity


@dataclass(frozen=True)
class Array:
    """A PV array. Of several channels in one role, powers are added and temperatures averaged."""

    name: str
    rated_power_w: float | None = None
    gamma_pct_per_k: float | None = None
    area_m2: float | None = None
    tilt: float | None = None
    azimuth: float | None = None
    poa_global: str | None = None
    """The array's own sensor, else the one under [weather]."""
    dc_voltage: tuple[str, ...] = ()
    dc_current: tuple[str, ...] = ()
    dc_power: tuple[str, ...] = ()
    ac_power: tuple[str, ...] = ()
    ac_energy: tuple[str, ...] = ()
    temp_module: tuple[str, ...] = ()
    temp_gap: tuple[str, ...] = ()
    commissioned_ms: int = 0
    rated_power_uncertainty_pct: float | None = None
    expected_kwh_per_kwp: tuple[float, ...] | None = None
    expected_irradiation_kwh_m2: tuple[float, ...] | None = None
    expected_file: str | None = None
    """A PVGIS file, from which the app fills in the two tables above."""
    meter_readings: tuple[tuple[int, float], ...] = ()
    """Time and kWh, as read from the AC meter by hand, oldest first."""

    @property
    def has_dc(self) -> bool:
        return bool(self.dc_power or self.dc_current)

    @property
    def has_ac(self) -> bool:
        return bool(self.ac_power or self.ac_energy)

    @property
    def own_channels(self) -> tuple[str, ...]:
        """Without the irradiance, which others may share."""
        dc = (*self.dc_voltage, *self.dc_current, *self.dc_power)
        return (*dc, *self.ac_power, *self.ac_energy, *self.temp_module, *self.temp_gap)


@dataclass(frozen=True)
class Comparison:
    """Two arrays, or two collectors, side by side."""

    name: str
    array: str
    reference: str


def read_array(
    name: str, table: Table, channels: Mapping[str, Channel], weather: Weather, zone: tzinfo
) -> Array:
    roles = Roles(table, channels)
    array = Array(
        name=name,
        rated_power_w=table.positive("rated_power_w"),
        gamma_pct_per_k=_read_gamma(table),
        area_m2=table.positive("area_m2"),
        tilt=table.number("tilt", 0, 90),
        azimuth=table.number("azimuth", 0, 360),
        poa_global=roles.one("poa_global", Quantity.IRRADIANCE) or weather.poa_global,
        dc_voltage=roles.several("dc_voltage", Quantity.VOLTAGE),
        dc_current=roles.several("dc_current", Quantity.CURRENT),
        dc_power=roles.several("dc_power", Quantity.POWER),
        ac_power=roles.several("ac_power", Quantity.POWER),
        ac_energy=roles.several("ac_energy", Quantity.ENERGY),
        temp_module=roles.several("temp_module", Quantity.TEMPERATURE),
        temp_gap=roles.several("temp_gap", Quantity.TEMPERATURE),
        commissioned_ms=table.moment_ms("commissioned", zone) or 0,
        rated_power_uncertainty_pct=table.number("rated_power_uncertainty_pct", 0, 100),
        expected_kwh_per_kwp=_read_months(table, "expected_kwh_per_kwp"),
        expected_irradiation_kwh_m2=_read_months(table, "expected_irradiation_kwh_m2"),
        expected_file=table.text("expected_file"),
        meter_readings=_read_meter_readings(table, zone),
    )
    table.finish()
    _check_electrical_roles(array, table)
    return array


def read_comparison(
    name: str, table: Table, arrays: Collection[str], collectors: Collection[str]
) -> Comparison:
    candidates = [*arrays, *collectors]
    array, reference = (
        table.require(key, table.choice(key, candidates), "add the name of an array or collector")
        for key in ("array", "reference")
    )
    table.finish()
    if array == reference:
        table.fail("reference", "name another array than the one that is compared")
    if not any(array in kind and reference in kind for kind in (arrays, collectors)):
        table.fail("reference", "compare two arrays or two collectors, not one of each")
    return Comparison(name, array, reference)


def _read_gamma(table: Table) -> float | None:
    gamma = table.number("gamma_pct_per_k")
    # No module is as steady as 0.02 %/K, so such a value is a fraction written by mistake.
    if gamma and not -2 <= gamma <= -0.02:
        table.fail("gamma_pct_per_k", "write it in percent per kelvin and negative, such as -0.4")
    return gamma


def _read_months(table: Table, key: str) -> tuple[float, ...] | None:
    values = table.value(key)
    if values is None:
        return None
    valid = isinstance(values, list) and all(is_number(v) and 0 <= v <= 400 for v in values)
    if not valid or len(values) != 12:
        table.fail(key, "write twelve numbers from 0 to 400, for January to December")
    return tuple(map(float, values))


def _read_meter_readings(table: Table, zone: tzinfo) -> tuple[tuple[int, float], ...]:
    readings: dict[int, float] = {}
    for entry in table.table_list("meter_readings"):
        time_ms = entry.require("time", entry.moment_ms("time", zone), "add when it was read")
        if time_ms in readings:
            entry.fail("time", "another reading has this time; keep one")
        readings[time_ms] = entry.require(
            "kwh", entry.number("kwh", 0), "add what the meter showed"
        )
        entry.finish()
    return tuple(sorted(readings.items()))


def _check_electrical_roles(array: Array, table: Table) -> None:
    if array.dc_power and array.dc_current:
        table.fail("dc_power", "give either dc_power, or dc_voltage and dc_current")
    if array.dc_current and not array.dc_voltage:
        table.missing("dc_voltage", "add it, since power is voltage times current")
    if array.dc_voltage and not array.has_dc:
        table.missing("dc_current", "add it, since power is voltage times current")
    if array.dc_current and len(array.dc_voltage) not in (1, len(array.dc_current)):
        table.fail("dc_voltage", "name one voltage for all currents, or one for each current")
    if array.ac_power and array.ac_energy:
        table.fail("ac_energy", "give either ac_power or ac_energy")
