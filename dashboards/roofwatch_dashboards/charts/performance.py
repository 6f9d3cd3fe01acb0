"""Power against light and against temperature."""

from collections.abc import Mapping
from typing import Any

from roofwatch_analytics.results import Report
from roofwatch_core.site import Site
from roofwatch_dashboards.charts.base import GRID, Figure, axis, column, curve, dots, figure, text
from roofwatch_dashboards.palette import NEUTRAL, colour_of

_CLASS_W_M2 = 100
_CLASS_AXES = {
    "pr": ("Performance ratio (–)", ".3f"),
    "energy_kwh": ("Energy (kWh)", ",.1f"),
    "hours": ("Time (h)", ",.1f"),
    "difference_pct": ("Difference (%)", "+.2f"),
    "temp_difference_k": ("Warmer by (K)", "+.2f"),
}


def efficiency_regression(site: Site, report: Report) -> Figure | None:
    """DC power at 25 °C against irradiance, with the line whose slope is the efficiency."""
    points, fits = [], []
    for name, entry in report["arrays"].items():
        rows, colour = entry["efficiency_points"], colour_of(site, name)
        points.append(dots(name, colour, rows, "poa_global", "power_25c_w"))
        efficiency = entry["total"].get("efficiency_25c_pct")
        area = site.arrays[name].area_m2 if name in site.arrays else None
        if rows and area and efficiency is not None:
            over = [0, *column(rows, "poa_global")]
            slope = float(efficiency / 100 * area)
            fits.append(curve(f"{efficiency:.2f}%", colour, over, slope.__mul__))
    return figure(
        [*points, *fits],
        xaxis=axis("Irradiance (W/m²)", rangemode="tozero"),
        yaxis=axis("DC power at 25 °C (W)", rangemode="tozero"),
    )


def class_bars(site: Site, entries: Mapping[str, Mapping[str, Any]], name: str) -> Figure | None:
    """A column of the irradiance classes of some arrays or comparisons."""
    title, number_format = _CLASS_AXES[name]
    traces = [
        {
            "type": "bar",
            "name": text(key),
            "x": [row["from_w_m2"] // _CLASS_W_M2 * _CLASS_W_M2 + _CLASS_W_M2 / 2 for row in rows],
            "hovertext": [_class_label(row) for row in rows],
            "hovertemplate": f"%{{hovertext}} W/m²: %{{y:{number_format}}}",
            "y": column(rows, name),
            "marker": {"color": colour_of(site, key)},
        }
        for key, entry in entries.items()
        if (rows := entry.get("irradiance_classes"))
    ]
    return figure(
        traces,
        xaxis=axis("Irradiance (W/m²)", showgrid=False, ticks="outside", tickcolor=GRID),
        yaxis=axis(title),
        showlegend=len(traces) > 1,
    )


def power_gradient(site: Site, comparison: Mapping[str, Any]) -> Figure | None:
    """The difference in power against the difference in temperature, in strong light.

    The line is left out where the slope's interval includes zero.
    """
    if not (gradient := comparison.get("power_gradient")):
        return None
    rows, slope = gradient["points"], gradient["slope_pct_per_k"]
    colour = colour_of(site, comparison["array"])
    traces = [dots("Intervals", colour, rows, "temp_difference_k", "difference_pct")]
    if slope is not None and abs(slope) > gradient["uncertainty_pct_per_k"]:
        at_zero, over = gradient["at_equal_temperature_pct"], column(rows, "temp_difference_k")
        traces.append(curve(f"{slope:+.2f} %/K", NEUTRAL, over, lambda k: at_zero + slope * k))
    return figure(traces, xaxis=axis("Warmer by (K)"), yaxis=axis("Difference in power (%)"))


def _class_label(row: Mapping[str, Any]) -> str:
    low, high = row["from_w_m2"], row["to_w_m2"]
    return f"≥ {low:g}" if high is None else f"{low:g}–{high:g}"
