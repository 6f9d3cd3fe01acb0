"""The [collectors] tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import cos, radians
from typing import Any, TypeVar

from roofwatch_core.site.datasheet import Datasheet, read_datasheet
from roofwatch_core.site.fluid import Fluid, NamedFluid, read_fluid
from roofwatch_core.site.roles import Roles
from roofwatch_core.site.sources import Channel
from roofwatch_core.site.table import Table
from roofwatch_core.site.weather import Weather
from roofwatch_core.times import HOUR_MS, MINUTE_MS
from roofwatch_core.units import Quantity

LARGEST_RIG_M2 = 50


@dataclass(frozen=True)
class Rows:
    """Equal rows behind one another on level ground."""

    pitch_m: float
    slant_length_m: float


@dataclass(frozen=True)
class PowerCheckRules:
    formula: int | None = None
    """None stands for 2 where beam irradiance is measured, else 1."""
    safety_factor: float = 0.9
    min_hours: int = 20


@dataclass(frozen=True)
class ExposureRules:
    """What counts as a sunny day and a sunny hour in a durability test, and how many it takes."""

    day_mj_m2: float = 14.0
    irradiance_w_m2: float = 850.0
    temp_air_c: float = 10.0
    spell_ms: int = 30 * MINUTE_MS
    min_days: int = 30
    min_hours: int = 30


@dataclass(frozen=True)
class FitRules:
    """Which data a collector test uses, and what it has to reach. None suits the collector."""

    kind: str | None = None
    """rig or field"""
    block_ms: int | None = None
    min_irradiance_w_m2: float = 300.0
    inlet_tolerance_k: float = 1.0
    flow_tolerance_pct: float = 1.0
    min_t_ratio: float = 2.0
    reach_k: float | None = None
    low_angle: float = 20.0
    high_angle: float = 55.0
    min_rate_k_s: float = 0.005


@dataclass(frozen=True)
class Collector:
    """A collector or a field. Of several channels, flows are added and temperatures averaged."""

    name: str
    datasheet: Datasheet
    fluid: Fluid
    weather: Weather
    """The site's, with the collector's own sensors in their place."""
    tilt: float | None = None
    azimuth: float | None = None
    temp_in: tuple[str, ...] = ()
    temp_out: tuple[str, ...] = ()
    temp_absorber: tuple[str, ...] = ()
    volume_flow: tuple[str, ...] = ()
    mass_flow: tuple[str, ...] = ()
    flow_at_outlet: bool = False
    shaded: str | None = None
    rain: str | None = None
    rows: Rows | None = None
    array: str | None = None
    """The PV array of a PV/T roof."""
    wind_factor: float = 1.0
    """Wind at the collector over wind at the sensor."""
    min_flow_kg_h_m2: float = 1.0
    """From this flow on the pump counts as running."""
    stagnation_c: float = 100.0
    temp_rise_uncertainty_pct: float | None = None
    """The 95% half-width of outlet less inlet temperature, for comparisons."""
    power_check: PowerCheckRules = PowerCheckRules()
    exposure: ExposureRules = ExposureRules()
    fit: FitRules = FitRules()

    @property
    def area_m2(self) -> float:
        return self.datasheet.area_m2

    @property
    def has_flow(self) -> bool:
        return bool(self.volume_flow or self.mass_flow)

    @property
    def fit_kind(self) -> str:
        return self.fit.kind or ("rig" if self.area_m2 <= LARGEST_RIG_M2 else "field")

    @property
    def fit_block_ms(self) -> int:
        """The fluid takes minutes to pass through a field, which spoils short blocks."""
        return self.fit.block_ms or (5 if self.fit_kind == "rig" else 30) * MINUTE_MS


_Settings = TypeVar("_Settings", Collector, PowerCheckRules, ExposureRules, FitRules, Weather)


def read_collector(
    name: str,
    table: Table,
    channels: Mapping[str, Channel],
    weather: Weather,
    arrays: Collection[str],
) -> Collector:
    roles = Roles(table, channels)
    tilt = table.number("tilt", 0, 90)
    has_loop = "volume_flow" in table or "mass_flow" in table
    collector = Collector(
        name=name,
        datasheet=read_datasheet(table),
        weather=_read_own_weather(roles, weather),
        tilt=tilt,
        azimuth=table.number("azimuth", 0, 360),
        temp_in=roles.several("temp_in", Quantity.TEMPERATURE),
        temp_out=roles.several("temp_out", Quantity.TEMPERATURE),
        temp_absorber=roles.several("temp_absorber", Quantity.TEMPERATURE),
        volume_flow=roles.several("volume_flow", Quantity.VOLUME_FLOW),
        mass_flow=roles.several("mass_flow", Quantity.MASS_FLOW),
        flow_at_outlet=table.choice("flow_at", ("inlet", "outlet")) == "outlet",
        shaded=roles.one("shaded", Quantity.RATIO),
        rain=roles.one("rain", Quantity.LENGTH),
        rows=_read_rows(table, tilt),
        array=table.choice("array", list(arrays)),
        temp_rise_uncertainty_pct=table.number("temp_rise_uncertainty_pct", 0, 100),
        power_check=_read_power_check(table.table("power_check")),
        exposure=_read_exposure(table.table("exposure")),
        fit=_read_fit(table.table("fit")),
        fluid=read_fluid(table) if has_loop or "fluid" in table else NamedFluid("water"),
    )
    collector = _with_given(
        collector,
        stagnation_c=table.number("stagnation_c", 30, 400),
        wind_factor=table.number("wind_factor", 0, 2),
        min_flow_kg_h_m2=table.number("min_flow_kg_h_m2", 0.001, 500),
    )
    table.finish()
    _check_loop(collector, table)
    return collector


def _with_given(defaults: _Settings, **values: Any) -> _Settings:
    return replace(defaults, **{key: value for key, value in values.items() if value is not None})


def _read_own_weather(roles: Roles, weather: Weather) -> Weather:
    own = {
        key: roles.one(key, Quantity.IRRADIANCE)
        for key in ("poa_global", "poa_direct", "poa_diffuse")
    }
    if own["poa_global"] not in (None, weather.poa_global):
        # The site's beam and diffuse belong to another plane.
        weather = replace(weather, poa_direct=None, poa_diffuse=None)
    return _with_given(
        weather,
        **own,
        poa_longwave=roles.one("poa_longwave", Quantity.IRRADIANCE),
        wind_speed=roles.one("wind_speed", Quantity.SPEED),
    )


def _read_rows(collector: Table, tilt: float | None) -> Rows | None:
    table = collector.table("rows")
    if "rows" not in collector:
        return None
    pitch_m, slant_length_m = (
        table.require(key, table.number(key, 0.05, 100), "give pitch_m and slant_length_m")
        for key in ("pitch_m", "slant_length_m")
    )
    table.finish()
    if pitch_m < slant_length_m * cos(radians(collector.require("tilt", tilt, "rows need it"))):
        table.fail("pitch_m", "the rows would overlap; measure from one front edge to the next")
    return Rows(pitch_m, slant_length_m)


def _read_power_check(table: Table) -> PowerCheckRules:
    rules = _with_given(
        PowerCheckRules(),
        formula=table.integer("formula", 1, 2),
        safety_factor=table.number("safety_factor", 0.5, 1),
        min_hours=table.integer("min_hours", 1),
    )
    table.finish()
    return rules


def _read_exposure(table: Table) -> ExposureRules:
    rules = _with_given(
        ExposureRules(),
        day_mj_m2=table.number("day_mj_m2", 1, 50),
        irradiance_w_m2=table.number("irradiance_w_m2", 100, 1500),
        temp_air_c=table.number("temp_air_c", -60, 60),
        spell_ms=table.duration_ms("spell"),
        min_days=table.integer("min_days", 0),
        min_hours=table.integer("min_hours", 0),
    )
    table.finish()
    if rules.spell_ms > HOUR_MS:
        table.fail("spell", 'write a duration of at most "1h"')
    return rules


def _read_fit(table: Table) -> FitRules:
    rules = _with_given(
        FitRules(),
        kind=table.choice("kind", ("rig", "field")),
        block_ms=table.duration_ms("block"),
        min_irradiance_w_m2=table.number("min_irradiance_w_m2", 0, 1000),
        inlet_tolerance_k=table.positive("inlet_tolerance_k"),
        flow_tolerance_pct=table.positive("flow_tolerance_pct"),
        min_t_ratio=table.number("min_t_ratio", 0, 10),
        reach_k=table.number("reach_k", 0, 300),
        low_angle=table.number("low_angle", 0, 70),
        high_angle=table.number("high_angle", 0, 70),
        min_rate_k_s=table.number("min_rate_k_s", 0, 1),
    )
    table.finish()
    return rules


def _check_loop(collector: Collector, table: Table) -> None:
    """Only a dry collector on exposure, with its `temp_absorber`, may go without a loop."""
    if collector.volume_flow and collector.mass_flow:
        table.fail("mass_flow", "give either volume_flow or mass_flow")
    parts = {
        "temp_in": collector.temp_in,
        "temp_out": collector.temp_out,
        "volume_flow": collector.volume_flow or collector.mass_flow,
    }
    if any(parts.values()) or not collector.temp_absorber:
        for key in (key for key, names in parts.items() if not names):
            table.missing(key, "heat needs temp_in, temp_out, and volume_flow or mass_flow")
    if set(collector.temp_in) & set(collector.temp_out):
        table.fail("temp_out", "name another channel than temp_in")
