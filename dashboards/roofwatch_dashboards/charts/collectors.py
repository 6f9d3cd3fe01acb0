"""A collector against its certificate."""

from collections.abc import Mapping
from itertools import cycle, groupby
from typing import Any

from roofwatch_core.site import Site
from roofwatch_dashboards.charts.base import Figure, axis, column, dots, figure, line
from roofwatch_dashboards.palette import NEUTRAL, colour_of


def collector_curve(site: Site, name: str, collector: Mapping[str, Any]) -> Figure | None:
    if not (study := collector["efficiency_curve"]):
        return None
    x, y = "reduced_k_m2_w", "efficiency_pct"
    traces = [dots("Measured", colour_of(site, name), study["points"], x, y)]
    curves = groupby(study["certificate"], lambda row: row["wind_speed_m_s"])
    for (wind, group), dash in zip(curves, cycle(("solid", "dash", "dot"))):
        rows = list(group)
        label = "Certificate" if wind is None else f"Certificate, {wind:g} m/s"
        traces.append(line(label, NEUTRAL, column(rows, x), column(rows, y), dash))
    return figure(
        traces,
        xaxis=axis("Fluid above air, over irradiance (K·m²/W)"),
        yaxis=axis("Efficiency (%)"),
    )


def power_check(site: Site, name: str, collector: Mapping[str, Any]) -> Figure | None:
    """The hours that ISO 24194 accepts, with the line of equality and that of the safety factor."""
    check = collector["power_check"]
    if not (rows := check.get("points")):
        return None
    estimates, factor = column(rows, "estimated_w_m2"), check["safety_factor"]
    ends = [min(estimates), max(estimates)]
    hours = dots("Hours", colour_of(site, name), rows, "estimated_w_m2", "measured_w_m2")
    traces = [
        hours | {"hovertext": column(rows, "start")},
        line("As estimated", NEUTRAL, ends, ends),
        line(f"Safety factor {factor:g}", NEUTRAL, ends, [factor * end for end in ends], "dash"),
    ]
    return figure(traces, xaxis=axis("Estimated power (W/m²)"), yaxis=axis("Measured power (W/m²)"))
