"""Comparison: which of two is ahead, how sure that is, and why."""

from roofwatch_dashboards.grafana import panels, variables
from roofwatch_dashboards.grafana.queries import (
    MONTH,
    Column,
    field,
    figures,
    monthly,
    one,
    select,
)
from roofwatch_dashboards.grafana.sdk import Target
from roofwatch_dashboards.grafana.styles import BLUE, GREY, coloured
from roofwatch_dashboards.grafana.view import View

_PAIR = one("comparisons", "comparison")
_HEADLINE = ("difference_pct", "uncertainty_pct", "distinguishable")
_CAUSES = ("thermal_pct", "low_light_pct", "rest_pct")


def comparison() -> View:
    headline = figures("comparisons", *_HEADLINE, *_CAUSES, "temp_difference_k", "coverage")
    interval = figures("comparisons", "basis", "uncertainty_includes", "uncertainty_omits")
    causes = figures("comparisons", *_CAUSES)
    months = figures(
        "comparisons",
        *_HEADLINE,
        *_CAUSES,
        "outage_pct",
        "difference_dc_pct",
        "difference_ac_pct",
        "coverage",
    )
    light = field("from_w_m2", "Irradiance from", "W/m²")
    by_light = figures("comparisons", "difference_pct")
    return View(
        "comparison",
        "Comparison",
        "An array or a collector against its reference.",
        [
            variables.owners("comparison", "comparisons"),
            variables.side("tested", "array"),
            variables.side("reference", "reference"),
        ],
        [
            panels.numbers(
                "${tested} against ${reference}, over the whole history",
                headline,
                select(headline, "totals", _PAIR),
            ),
            panels.table(
                "What the interval covers", "", interval, select(interval, "totals", _PAIR)
            ).height(4),
            _yields(),
            _differences(),
            panels.bars(
                "Causes of the difference",
                "The parts add up to the month's difference.",
                MONTH,
                causes,
                monthly(causes, _PAIR),
            ),
            panels.bars(
                "Difference by irradiance class",
                "Over the whole history.",
                light,
                by_light,
                select([light, *by_light], "tables", rf"{_PAIR}\.irradiance_classes"),
            ),
            panels.table("Months", "", [MONTH, *months], monthly(months, _PAIR)).height(12),
        ],
    )


def _yields() -> panels.Panel:
    """One query for arrays and one for collectors, of which a comparison answers one."""
    of_arrays = figures("comparisons", "array_kwh_per_kwp", "reference_kwh_per_kwp")
    of_collectors = [
        field("array_kwh_m2", "Collector's heat", "kWh/m²", 2),
        field("reference_kwh_m2", "Reference's heat", "kWh/m²", 2),
    ]
    columns = [*of_arrays, *of_collectors]
    panel = panels.bars(
        "Monthly yield of ${tested}, and in grey of ${reference}",
        "Counted while both had valid data.",
        MONTH,
        columns,
        monthly(of_arrays, _PAIR) + " AND \"basis\" != 'heat'",
    ).with_target(Target("B", monthly(of_collectors, _PAIR) + " AND \"basis\" = 'heat'"))
    for column, colour in zip(columns, (BLUE, GREY) * 2, strict=True):
        panel.override_by_name(column.label, coloured(colour))
    return panel


def _differences() -> panels.Panel:
    low, high = (
        Column(f'"difference_pct" {sign} "uncertainty_pct"', f"{word} limit", "%", 2)
        for sign, word in (("-", "Lower"), ("+", "Upper"))
    )
    columns = [low, *figures("comparisons", "difference_pct"), high]
    description = "Between the limits of its 95% interval."
    panel = panels.bars("Monthly difference", description, MONTH, columns, monthly(columns, _PAIR))
    for column, colour in zip(columns, (GREY, BLUE, GREY), strict=True):
        panel.override_by_name(column.label, coloured(colour))
    return panel
