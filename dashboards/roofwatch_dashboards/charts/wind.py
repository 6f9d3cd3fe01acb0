"""How the wind cools the modules. A fit that cannot tell is never drawn."""

from collections.abc import Mapping
from typing import Any

from roofwatch_analytics.results import Report
from roofwatch_core.site import Site
from roofwatch_dashboards.charts.base import (
    CLEAR,
    GRID,
    Figure,
    Trace,
    axis,
    column,
    curve,
    dots,
    figure,
    text,
)
from roofwatch_dashboards.palette import colour_of

_WIND = "Wind speed (m/s)"
_DIFFERENCES = {
    "module_minus_air": "Module above air (K)",
    "module_minus_gap": "Module above gap (K)",
    "gap_minus_air": "Gap above air (K)",
    "temp_difference": "Warmer than the reference by (K)",
}
_SPEEDS = {
    "light_share": ("0.5–2 m/s", "#B9DDCB"),
    "moderate_share": ("2–4 m/s", "#6DBFA6"),
    "fresh_share": ("4–6 m/s", "#2E9188"),
    "strong_share": ("over 6 m/s", "#1F5F70"),
}


def faiman_fit(site: Site, report: Report) -> Figure | None:
    points, fits = [], []
    for name, entry in report["arrays"].items():
        wind, colour = entry["wind"], colour_of(site, name)
        points.append(dots(name, colour, wind["points"], "wind_speed", "rise_k_per_kw_m2"))
        if wind["effect_is_clear"]:
            fits.append(_faiman_curve(name, colour, wind))
    return figure(
        [*points, *fits],
        xaxis=axis(_WIND, rangemode="tozero"),
        yaxis=axis("Module above air (K per kW/m²)"),
    )


def against_wind(site: Site, report: Report, difference: str) -> Figure | None:
    """`difference` is a key under `against_wind`, of the arrays or of the comparisons."""
    points, fits = [], []
    for section in ("arrays", "comparisons"):
        for name, entry in report[section].items():
            if not (study := entry.get("against_wind", {}).get(difference)):
                continue
            arrays = [name] if section == "arrays" else [entry["array"], entry["reference"]]
            colour = colour_of(site, arrays[0])
            points.append(dots(name, colour, study["points"], "wind_speed", "difference_k"))
            if all(report["arrays"][array]["wind"]["effect_is_clear"] for array in arrays):
                fits.append(_quadratic(colour, study))
    return figure(
        [*points, *fits],
        xaxis=axis(_WIND, rangemode="tozero"),
        yaxis=axis(_DIFFERENCES[difference]),
    )


def wind_sectors(site: Site, report: Report) -> Figure | None:
    """How warm each array runs for the same light, by the side that the wind comes from."""
    traces = [
        {
            "type": "bar",
            "name": text(name),
            "x": column(sectors, "sector"),
            "y": column(sectors, "k_per_kw_m2"),
            "marker": {"color": colour_of(site, name)},
        }
        for name, entry in report["arrays"].items()
        if (sectors := (entry["against_wind"]["module_minus_air"] or {}).get("sectors"))
    ]
    return figure(
        traces,
        xaxis=axis("Wind direction (sector of 90°)", type="category", showgrid=False),
        yaxis=axis("Module above air (K per kW/m²)", hoverformat=".1f"),
        hovermode="x unified",
    )


def wind_rose(report: Report) -> Figure | None:
    if not (rose := report["weather"]["wind_rose"]):
        return None
    traces = [
        {
            "type": "barpolar",
            "name": label,
            "theta": column(rose["sectors"], "sector"),
            "r": column(rose["sectors"], name),
            "marker": {"color": colour},
            "hovertemplate": "%{theta}: %{r:.1%} of the time",
        }
        for name, (label, colour) in _SPEEDS.items()
    ]
    lines = {"gridcolor": GRID, "linecolor": GRID}
    compass = {"direction": "clockwise", "rotation": 90, "dtick": 2, **lines}
    shares = {"tickformat": ".0%", "angle": 90, "tickangle": 90, "nticks": 4, **lines}
    return figure(
        traces,
        polar={"bgcolor": CLEAR, "angularaxis": compass, "radialaxis": shares},
        margin={"l": 30, "r": 30, "t": 24, "b": 24},
        legend={"title": {"text": "Share of the time"}, "y": 0.5},
    )


def _faiman_curve(name: str, colour: str, wind: Mapping[str, Any]) -> Trace:
    over = column(wind["points"], "wind_speed")
    return curve(f"{name}, fit", colour, over, lambda v: 1000 / (wind["u0"] + wind["u1"] * v))


def _quadratic(colour: str, study: Mapping[str, Any]) -> Trace:
    fit = study["quadratic"]
    return curve(
        "fit" if fit["r2"] is None else f"fit, R² {fit['r2']:.2f}",
        colour,
        column(study["points"], "wind_speed"),
        lambda v: fit["constant_k"] + fit["linear"] * v + fit["square"] * v**2,
    )
