"""Performance: each array against its nameplate, its expectation and its own past."""

from roofwatch_dashboards.grafana import panels, variables
from roofwatch_dashboards.grafana.queries import (
    MONTH,
    SHARE,
    Column,
    daily,
    facts,
    field,
    figures,
    fitted,
    monthly,
    one,
    select,
    text,
)
from roofwatch_dashboards.grafana.view import View

_ARRAY = one("arrays", "array")
_MONTHLY = {
    "Performance ratio": ("pr", "pr_25c"),
    "Measured and expected yield": ("yield_kwh_per_kwp", "expected_kwh_per_kwp"),
    "Monthly efficiency at 25 °C": ("efficiency_25c_pct",),
    "Cooling gain": ("cooling_gain_pct",),
}
_TOTALS = (
    *("irradiation_kwh_m2", "energy_dc_kwh", "energy_ac_kwh", "yield_kwh_per_kwp", "basis"),
    *("pr", "pr_25c", "efficiency_25c_pct", "expected_ratio", "cooling_gain_kwh", "coverage"),
)


def performance() -> View:
    totals = figures("arrays", *_TOTALS)
    days = panels.dots(
        "Daily PR at 25 °C, last three years",
        "Dirt shows as a sawtooth, and ageing as a slow fall.",
        "",
        daily("pr_25c", _ARRAY),
    )
    return View(
        "performance",
        "Performance",
        "Each array against its nameplate, its expectation and its own past.",
        [variables.all_of(variables.owners("array", "arrays"))],
        [
            panels.table(
                "Whole history", "", totals, select(totals, "totals", _ARRAY, 'GROUP BY "subject"')
            ).height(5),
            days.time_from("3y").hide_time_override(True).decimals(2).span(24),
            panels.row("${array}", repeat="array"),
            *(_by_month(title, names) for title, names in _MONTHLY.items()),
            _regression(),
            _classes().height(10),
            _degradation(),
            _temperature_coefficient(),
        ],
    )


def _by_month(title: str, names: tuple[str, ...]) -> panels.Panel:
    columns = figures("arrays", *names)
    return panels.bars(title, "", MONTH, columns, monthly(columns, _ARRAY))


def _regression() -> panels.Panel:
    x = field("poa_global", "Irradiance", "W/m²")
    y = field("power_25c_w", "DC power at 25 °C", "W")
    line = Column('"slope" * "poa_global"', "Regression", "W")
    points = rf"{_ARRAY}\.efficiency_points"
    inputs = {"poa_global": "poa_global", "slope": "slope_m2"}
    return panels.scatter(
        "Corrected power against irradiance",
        "A sample of the whole history. The slope over the area is the efficiency at 25 °C.",
        x,
        [y, line],
        select([x, y], "tables", points),
        fitted(x, line, rf"{points}|site\.{_ARRAY}", inputs, '"slope" > 0'),
    )


def _classes() -> panels.Panel:
    light = field("from_w_m2", "Irradiance from", "W/m²")
    shares = [field(f"{name}_share", f"Share of {name}", SHARE, 1) for name in ("time", "energy")]
    query = select([light, *shares], "tables", rf"{_ARRAY}\.irradiance_classes")
    description = "How the daylight and the energy of the whole history are spread."
    return panels.bars("Irradiance classes", description, light, shares, query)


def _degradation() -> panels.Panel:
    columns = [
        field("rate_pct_per_year", "Rate", "% a year", 2),
        field("low_pct_per_year", "Lower limit", "% a year", 2),
        field("high_pct_per_year", "Upper limit", "% a year", 2),
        text("rate_pct_per_year", "Remark"),
    ]
    description = (
        "The median change from each day to the same day a year on, with its 95% interval."
    )
    query = facts(columns, rf"{_ARRAY}\.degradation")
    return panels.table("Degradation", description, columns, query).span(12).height(4)


def _temperature_coefficient() -> panels.Panel:
    columns = [
        field("gamma_pct_per_k", "Measured γ", "%/K", 3),
        field("uncertainty_pct_per_k", "Uncertainty", "%/K", 3),
        text("gamma_pct_per_k", "Remark"),
    ]
    description = "How the power in strong light follows the modules' temperature."
    query = facts(columns, rf"{_ARRAY}\.temperature_coefficient")
    return panels.table("Temperature coefficient", description, columns, query).span(12).height(4)
