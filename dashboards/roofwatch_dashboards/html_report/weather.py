"""The chapter on wind and heat, and the type days."""

from collections.abc import Iterator

from roofwatch_analytics.results import Report
from roofwatch_core.site import Site
from roofwatch_dashboards import charts
from roofwatch_dashboards.html_report.blocks import Block, Cell, Chart, Table
from roofwatch_dashboards.html_report.tables import Entry, side_by_side
from roofwatch_dashboards.wording import NOT_AVAILABLE, number, with_interval

_AGAINST_WIND = {
    "temp_difference": "The difference between the arrays' temperatures",
    "module_minus_gap": "The modules' temperature above that of the gap",
    "gap_minus_air": "The gap's temperature above that of the air",
}


def wind_and_heat(site: Site, report: Report) -> Iterator[Block]:
    winds = {name: entry["wind"] for name, entry in report["arrays"].items()}
    verdicts: dict[str, list[str]] = {}
    for name, wind in winds.items():
        verdicts.setdefault(wind["verdict"], []).append(name)
    for verdict, names in verdicts.items():
        yield f"The wind's effect on {' and '.join(names)}: {verdict.replace(': ', ', as ', 1)}."
    yield Chart(
        "How far the modules run above the air in sunshine, with Faiman's model where it holds.",
        charts.faiman_fit(site, report),
    )
    yield side_by_side(
        "Models of the modules' temperature, with 95% intervals.",
        {name: _models(wind) for name, wind in winds.items()},
    )
    for name, subject in _AGAINST_WIND.items():
        caption = f"{subject} against wind speed, from 08:00 to 22:00."
        yield Chart(caption, charts.against_wind(site, report, name))
    yield Chart(
        "The modules' heating by the side that the wind comes from.",
        charts.wind_sectors(site, report),
    )
    yield Chart("Where the wind came from.", charts.wind_rose(report))
    yield _type_days(report["weather"]["type_days"] or {})


def _models(wind: Entry) -> dict[Cell, str]:
    def fitted(name: str, decimals: int, within: str = "") -> str:
        return with_interval(wind[name], wind.get(within or f"{name}_uncertainty"), decimals)

    faiman = {
        Cell("Faiman u0 (W/m²K)", "The heat loss in still air."): fitted("u0", 2),
        Cell("Faiman u1 (W·s/m³K)", "What each m/s of wind adds to it."): fitted("u1", 2),
        Cell("RMSE (K)", "How far the measurements lie from that model."): fitted("rmse_k", 1),
        Cell("Equivalent NOCT (°C)", "The temperature at 800 W/m², 20 °C and 1 m/s."): fitted(
            "noct_c", 1, "noct_uncertainty_k"
        ),
    }
    return {
        **(faiman if wind["effect_is_clear"] else dict.fromkeys(faiman, NOT_AVAILABLE)),
        Cell("Ross k (K·m²/W)", "The heating for each W/m², whatever the wind."): fitted(
            "ross_k", 4
        ),
        Cell("Skoplaki ω", "The heating relative to a free-standing array."): fitted(
            "skoplaki_omega", 2
        ),
        Cell("Wind correlation", "Pearson's r of wind and heating."): fitted("correlation", 2),
    }


def _type_days(days: Entry) -> Table:
    rows = [
        [
            kind.replace("_", " and ").capitalize(),
            day["date"],
            number(day["irradiation_kwh_m2"], 2),
            number(day["temp_c"], 1),
        ]
        for kind, day in days.items()
        if day and "date" in day
    ]
    return Table(
        "Type days: the clearest and the dullest of the warm and of the cold days.",
        ["Type", "Date", Cell("Irradiation", "kWh/m²"), Cell("Mean temperature", "°C")],
        rows,
        words=2,
    )
