"""Wind and heat: scatter plots with their fits, sectors, and the wind rose."""

from collections.abc import Iterator, Mapping
from typing import Any

from roofwatch_analytics.results import Report
from roofwatch_dashboards import charts
from roofwatch_dashboards.web.blocks import (
    Block,
    Card,
    Cell,
    Folded,
    Part,
    Table,
    Text,
    Tile,
    Tiles,
    chart_card,
)
from roofwatch_dashboards.web.figures import fitted, named, why_not
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.wording import number, reason

# Label, entry, the entry of its interval, decimals, unit and meaning.
_FAIMAN = (
    ("Faiman u0", "u0", "u0_uncertainty", 2, "W/m²K", "The heat that is lost in still air."),
    ("Faiman u1", "u1", "u1_uncertainty", 2, "W·s/m³K", "The extra loss for each m/s of wind."),
    (
        *("Equivalent NOCT", "noct_c", "noct_uncertainty_k", 1, "°C"),
        "The modules' temperature at 800 W/m², 20 °C and 1 m/s.",
    ),
)
_OTHERS = (
    ("Ross k", "ross_k", "ross_k_uncertainty", 4, "K·m²/W", "The rise above the air per W/m²."),
    (
        *("Skoplaki ω", "skoplaki_omega", "skoplaki_omega_uncertainty", 2, ""),
        "The rise over that of a free-standing module.",
    ),
    ("Wind correlation", "correlation", "", 2, "", "Near −1, more wind means cooler modules."),
)
_SCATTERS = {
    "module_minus_air": "Modules above the air",
    "module_minus_gap": "Modules above the gap",
    "gap_minus_air": "Gap above the air",
    "temp_difference": "One array above the other",
}


def wind(results: Results, report: Report) -> Iterator[Block]:
    arrays = report["arrays"]
    for name, entry in arrays.items():
        yield Card(named(results.site, name), _models(entry["wind"]), wide=len(arrays) % 2 == 1)
    if arrays:
        yield from _scatters(results, report)
        yield _sectors(results, report)
    rose = report["weather"]["wind_rose"]
    calm = f" It was calm for {number(100 * rose['calm_share'], 1)}% of the time." if rose else ""
    yield chart_card(
        "Wind rose",
        f"Where the wind came from, and how hard.{calm}",
        charts.wind_rose(report),
        reason(report["weather"], "wind_rose"),
    )
    if slopes := list(_slopes(report)):
        meaning = "The change in temperature for each m/s, with the irradiance held equal."
        yield Card("In numbers", slopes, meaning, wide=True)


def _models(study: Mapping[str, Any]) -> list[Part]:
    rows = (*_FAIMAN, *_OTHERS) if study["effect_is_clear"] else _OTHERS
    tiles = [
        Tile(label, fitted(study, name, within, decimals, unit), meaning)
        for label, name, within, decimals, unit, meaning in rows
    ]
    return [Text(f"Faiman's model: {study['verdict']}."), Tiles(tiles)]


def _scatters(results: Results, report: Report) -> Iterator[Card]:
    site, arrays = results.site, report["arrays"].values()
    yield chart_card(
        "Cooling by the wind",
        "A sample of the sunny intervals. Faiman's curve is drawn only where it holds.",
        charts.faiman_fit(site, report),
        why_not((entry["wind"] for entry in arrays), "u0"),
    )
    for difference, title in _SCATTERS.items():
        figure = charts.against_wind(site, report, difference)
        if figure or difference == "module_minus_air":
            yield chart_card(
                title,
                "A sample of the intervals from 8:00 to 22:00 in any light, with a quadratic fit "
                "where the wind's effect is clear.",
                figure,
                why_not((entry["against_wind"] for entry in arrays), difference),
            )


def _sectors(results: Results, report: Report) -> Card:
    studies = [entry["against_wind"] for entry in report["arrays"].values()]
    found = [study["module_minus_air"] for study in studies if study["module_minus_air"]]
    return chart_card(
        "Heat by wind direction",
        "How warm the modules ran for the same light. Left and right: looking down the slope.",
        charts.wind_sectors(results.site, report),
        why_not(found, "sectors") if found else why_not(studies, "module_minus_air"),
    )


def _slopes(report: Report) -> Iterator[Folded]:
    head = ["Intervals with", "Count", "Wind (m/s)", "Difference (K)", "Slope (K per m/s)"]
    for name, entry in (*report["arrays"].items(), *report["comparisons"].items()):
        for difference, title in _SCATTERS.items():
            if study := entry.get("against_wind", {}).get(difference):
                rows = [
                    _slope(row)
                    for row in (*study["at_equal_irradiance"], *(study["sectors"] or ()))
                ]
                yield Folded(f"{name}: {title.lower()}", [Table(head, rows)])


def _slope(row: Mapping[str, Any]) -> list[Cell]:
    if "sector" in row:
        label = f"wind {row['sector']} ({row['from_deg']:g}° to {row['to_deg']:g}°)"
    else:
        upper = "or more" if row["to_w_m2"] is None else f"to {row['to_w_m2']:g}"
        label = f"{row['from_w_m2']:g} {upper} W/m²"
    return [
        label,
        number(row["intervals"], 0),
        number(row["wind_speed"], 1),
        number(row["difference_k"], 2),
        fitted(row, "slope_k_per_m_s", "slope_uncertainty", 2, ""),
    ]
