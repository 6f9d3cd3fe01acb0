"""Collector: heat, the efficiency curve, the power check and the progress of a test."""

from roofwatch_dashboards.grafana import panels, variables
from roofwatch_dashboards.grafana.queries import (
    FLAG,
    MONTH,
    facts,
    field,
    figures,
    means,
    monthly,
    one,
    select,
    text,
)
from roofwatch_dashboards.grafana.styles import properties
from roofwatch_dashboards.grafana.view import View

_COLLECTOR = one("collectors", "collector")
_MONTHLY = {
    "Monthly heat": ("heat_kwh",),
    "Heat while running, measured and expected": ("heat_measured_kwh", "heat_expected_kwh"),
}
_HEADLINE = ("heat_kwh", "heat_kwh_m2", "efficiency_pct", "heat_ratio", "pump_hours", "coverage")
_EXPOSURE = (
    *("exposure_days", "irradiation_mj_m2", "sunny_days", "sunny_spell_hours", "exposure_reached"),
    *("stagnation_events", "stagnation_hours", "temp_max_c"),
)


def collector() -> View:
    power = panels.lines(
        "Power, last seven days",
        "The heat, and what the certificate gives while the pump runs.",
        "W",
        means("intervals", one("derived", "collector", "heat(_expected)?")),
    )
    notes = [text("note", "Note")]
    return View(
        "collector",
        "Collector",
        "A solar-thermal collector against its certificate.",
        [variables.owners("collector", "collectors"), variables.setting("interval")],
        [
            _totals("${collector}, over the whole history", _HEADLINE),
            power.interval("${interval}").time_from("7d").hide_time_override(True).span(24),
            *(_by_month(title, names) for title, names in _MONTHLY.items()),
            _efficiency_curve(),
            _checked_hours(),
            _power_check(),
            _test_progress(),
            _totals("Exposure and stagnation", _EXPOSURE),
            panels.table(
                "Notes",
                "What limits these figures.",
                notes,
                select(notes, "tables", rf"{_COLLECTOR}\.notes"),
            ).height(5),
        ],
    )


def _totals(title: str, names: tuple[str, ...]) -> panels.Panel:
    columns = figures("collectors", *names)
    return panels.numbers(title, columns, select(columns, "totals", _COLLECTOR))


def _by_month(title: str, names: tuple[str, ...]) -> panels.Panel:
    columns = figures("collectors", *names)
    return panels.bars(title, "", MONTH, columns, monthly(columns, _COLLECTOR))


def _efficiency_curve() -> panels.Panel:
    x = field("reduced_k_m2_w", "(Tm − Ta) / G", "K·m²/W", 3)
    measured, certified = (field("efficiency_pct", n, "%") for n in ("Efficiency", "Certificate"))
    curve = rf"{_COLLECTOR}\.efficiency_curve"
    panel = panels.scatter(
        "Efficiency curve",
        "Intervals of steady sunshine. The certificate has up to three curves, by wind speed.",
        x,
        [measured, certified],
        select([x, measured], "tables", rf"{curve}\.points"),
        select([x, certified], "tables", rf"{curve}\.certificate"),
    )
    # One line through several curves would zigzag.
    return panel.override_by_name(certified.label, properties(custom_show="points"))


def _checked_hours() -> panels.Panel:
    x, y, equal = (
        field(f"{name}_w_m2", label, "W/m²")
        for name, label in (
            ("estimated", "Estimated"),
            ("measured", "Measured"),
            ("estimated", "As estimated"),
        )
    )
    query = select([x, y, equal], "tables", rf"{_COLLECTOR}\.power_check\.points")
    description = "The steady, sunny hours that ISO 24194 accepts."
    return panels.scatter("Hours of the power check", description, x, [y, equal], query)


def _power_check() -> panels.Panel:
    columns = [
        field("passed", "Passed", FLAG),
        field("ratio", "Measured over estimated", "", 3),
        field("safety_factor", "Safety factor", "", 2),
        field("hours", "Hours", "h", 0),
        field("measured_w_m2", "Measured", "W/m²", 1),
        field("estimated_w_m2", "Estimated", "W/m²", 1),
        field("formula", "Formula", "", 0),
        text("passed", "Remark"),
    ]
    description = "It is passed when measured over estimated reaches the safety factor."
    query = facts(columns, rf"{_COLLECTOR}\.power_check")
    return panels.table("ISO 24194 power check", description, columns, query).height(4)


def _test_progress() -> panels.Panel:
    columns = [
        text("name", "Condition"),
        field("met", "Met", FLAG),
        text("needed", "Needed"),
        text("found", "Found"),
        text("remedy", "If not met"),
    ]
    description = "The conditions that a fit of the collector's parameters needs."
    query = select(columns, "tables", rf"{_COLLECTOR}\.test\.requirements")
    return panels.table("Test progress", description, columns, query).height(12)
