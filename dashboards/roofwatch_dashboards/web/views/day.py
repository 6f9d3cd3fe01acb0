"""Day: any day and any channels, with the type days one click away."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from roofwatch_analytics.results import Report
from roofwatch_dashboards.web.blocks import (
    Block,
    Card,
    DayPicker,
    Link,
    Links,
    Notice,
    Part,
    Text,
)
from roofwatch_dashboards.web.figures import figure_table, named
from roofwatch_dashboards.web.limits import FIRST_DAY, LAST_DAY, checked_day, checked_series
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.web.series import day_cards, label_of, usual_series
from roofwatch_dashboards.wording import day_text, period_text, reason

_FIGURES = {
    "arrays": (
        *("irradiation_kwh_m2", "energy_dc_kwh", "energy_ac_kwh", "yield_kwh_per_kwp"),
        *("pr", "pr_25c", "temp_module_c", "coverage"),
    ),
    "comparisons": ("difference_pct", "thermal_pct", "temp_difference_k", "coverage"),
    "collectors": ("irradiation_kwh_m2", "heat_kwh", "efficiency_pct", "heat_ratio", "coverage"),
}


def day_view(
    results: Results, report: Report, asked: date | None, chosen: Sequence[str]
) -> Iterator[Block]:
    day = checked_day(asked) if asked else results.last_day
    keys = checked_series(results, chosen) or usual_series(results)

    def link(text: str, other: date) -> Link:
        return Link(text, results.page("day", date=other, series=chosen or None), other == day)

    picker = DayPicker(
        day.isoformat(),
        link("‹ Earlier", day - timedelta(days=1)) if day > FIRST_DAY else None,
        link("Later ›", day + timedelta(days=1)) if day < LAST_DAY else None,
        [(key, label_of(key), key in keys) for key in results.units],
    )
    parts: list[Part] = [picker]
    weather = report["weather"]
    type_days = [
        link(name.replace("_", " and ").capitalize(), date.fromisoformat(found["date"]))
        for name, found in (weather["type_days"] or {}).items()
        if name != "reasons" and found
    ]
    if type_days:
        parts.append(Links(type_days, "Type days"))
    else:
        why = reason(weather, "type_days")
        why = reason(weather["type_days"], "warm_sunny") if weather["type_days"] else why
        parts.append(Text(f"Type days: {why}.", "muted"))
    yield Card(f"{day:%A} {day_text(day)}", parts, wide=True)
    cards = list(day_cards(results, day, keys))
    if not cards:
        detail = f"Choose other channels or another day: {period_text(results.site, report)}."
        latest = link("Go to the last day with data", results.last_day)
        yield Notice("neutral", "No valid data on this day", detail, latest)
    yield from cards
    yield from _figures(results, report, day)


def _figures(results: Results, report: Report, day: date) -> Iterator[Card]:
    of_day = results.figures_of(day, _FIGURES)
    for section, names in _FIGURES.items():
        columns = [
            (name if section == "comparisons" else named(results.site, name), figures)
            for name in report[section]
            if (figures := of_day.get(f"{section}.{name}"))
        ]
        if columns:
            yield Card(
                f"{section.capitalize()} on this day",
                [figure_table(section, columns, names)],
                download=results.csv("figures", section=section, per="day", from_=day, to=day),
            )
