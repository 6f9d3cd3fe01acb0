"""Live: the arrays side by side, the weather, and the day's running difference."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from roofwatch_analytics.results import Report
from roofwatch_core.times import DAY_MS, MINUTE_MS, Span
from roofwatch_dashboards.web.blocks import (
    Block,
    Card,
    Cell,
    Folded,
    Notice,
    Part,
    Table,
    Text,
    Tile,
    Tiles,
    Value,
)
from roofwatch_dashboards.web.condition import alert_notices, condition, leader, nothing_analysed
from roofwatch_dashboards.web.figures import difference_of, named, tile
from roofwatch_dashboards.web.readings import latest_readings
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.web.series import day_cards, read_means, steps_ms, usual_series
from roofwatch_dashboards.wording import (
    NOT_AVAILABLE,
    day_text,
    moment,
    period_text,
    reading,
    unit_text,
)
from roofwatch_store import Frame, Tier

_NOW = {
    "power_dc": "DC power",
    "power_ac": "AC power",
    "temp_module": "Modules",
    "heat": "Heat",
}
_OF_THE_DAY = {"arrays": ("yield_kwh_per_kwp", "pr"), "collectors": ("heat_kwh", "efficiency_pct")}
_SHORT = {"Performance ratio": "PR"}
_ANALYSIS_LAG_MS = 5 * MINUTE_MS


def live(results: Results) -> Iterator[Block]:
    yield from live_figures(results)
    if results.overview:
        yield from day_cards(results, results.last_day, usual_series(results))


def live_figures(results: Results) -> Iterator[Block]:
    """The top of the page, which is cheap enough to fetch every second."""
    yield condition(results)
    yield from alert_notices(results)
    if (report := results.overview) is None:
        if results.has_samples:
            yield nothing_analysed(results)
            yield Card("Latest readings", _readings(results), wide=True)
        return
    if results.last_day != results.today:
        detail = f"This is the last day that has some: {day_text(results.last_day)}."
        yield Notice("neutral", "No results for today", detail)
    wanted = _OF_THE_DAY | {"comparisons": ("difference_pct", "uncertainty_pct")}
    now, day = _Now(results), results.figures_of(results.last_day, wanted)
    owners = [
        _owner(results, section, name, day, now)
        for section in _OF_THE_DAY
        for name in report[section]
    ]
    others = [_comparison(results, report, name, day) for name in report["comparisons"]]
    others.append(_weather(results, now))
    # In pairs, so that the arrays stand side by side and the charts start on a row of their own.
    cards = [*others, *owners] if len(others) == 2 and now.is_live else [*owners, *others]
    if len(cards) % 2:
        cards[-1] = replace(cards[-1], wide=True)
    yield from cards


class _Now:
    """The newest checked minute of each series, as long as that is recent enough to be "now"."""

    def __init__(self, results: Results) -> None:
        self._results = results
        sources = results.site.sources.values()
        self.is_live = results.last_day == results.today or not results.only_files
        self._means = Frame()
        if self.is_live:
            reach_ms = min(2 * max(s.interval_ms for s in sources), DAY_MS) + _ANALYSIS_LAG_MS
            span = Span(results.now_ms - reach_ms, results.now_ms + MINUTE_MS)
            self._means = read_means(results, Tier.MINUTES, span, list(results.units))

    def tiles(self, labels: Mapping[str, str]) -> list[Tile]:
        """From the labels by key, without the series that the site lacks."""
        known = (key for key in labels if self.is_live and key in self._results.units)
        return [self._tile(key, labels[key]) for key in known]

    def _tile(self, key: str, label: str) -> Tile:
        results, means = self._results, self._means
        due_ms = means.times_ms + 2 * steps_ms(results.site, key, means) + _ANALYSIS_LAG_MS
        if not len(rows := np.flatnonzero(~np.isnan(means[key]) & (due_ms >= results.now_ms))):
            return Tile(label, Value(NOT_AVAILABLE, remark="no recent valid value"), "")
        value = Value(reading(means[key][rows[-1]]), unit_text(results.units[key]))
        at = moment(results.site, int(means.times_ms[rows[-1]]), "%H:%M")
        return Tile(label, value, f"The mean at {at}.")


def _comparison(results: Results, report: Report, name: str, day: Mapping[str, Any]) -> Card:
    entry = report["comparisons"][name]
    sides = f"How much more {entry['array']} made than {entry['reference']}, for the same size"
    tiles = [
        Tile(
            f"Difference {_when(results)}",
            difference_of(day.get(f"comparisons.{name}", {})),
            f"{sides}.",
        ),
        Tile(
            "Difference overall",
            difference_of(entry["total"]),
            f"The same for {period_text(results.site, report)}.",
        ),
    ]
    return Card(f"Overall, {leader(entry, entry['total'])}", [Tiles(tiles)])


def _owner(results: Results, section: str, name: str, day: Mapping[str, Any], now: _Now) -> Card:
    labels = {f"derived.{name}.{quantity}": label for quantity, label in _NOW.items()}
    if section == "collectors" and (collector := results.site.collectors.get(name)):
        for role, channels in (("Inlet", collector.temp_in), ("Outlet", collector.temp_out)):
            several = len(channels) > 1
            labels |= {f"channels.{c}": f"{role}, {c}" if several else role for c in channels}
    of_day = (tile(section, n, day.get(f"{section}.{name}", {})) for n in _OF_THE_DAY[section])
    tiles = [
        *now.tiles(labels),
        *(replace(t, label=f"{_SHORT.get(t.label, t.label)} {_when(results)}") for t in of_day),
    ]
    return Card(named(results.site, name), [Tiles(tiles)])


def _weather(results: Results, now: _Now) -> Card:
    weather = results.site.weather
    roles = [
        (weather.poa_global, "Irradiance"),
        *((n, "Air" + f", {n}" * (len(weather.temp_air) > 1)) for n in weather.temp_air),
        (weather.wind_speed, "Wind"),
        (weather.wind_direction, "Wind from"),
    ]
    tiles = now.tiles({f"channels.{name}": label for name, label in roles if name})
    readings = Folded("The latest reading of every channel", _readings(results))
    if tiles:
        return Card("Weather", [Tiles(tiles), readings])
    return Card("Sensors", [readings], "What the loggers sent last.")


def _readings(results: Results) -> list[Part]:
    rows: list[list[Cell]] = []
    for name, found in latest_readings(results).items():
        if found is None:
            rows.append([name, Value(NOT_AVAILABLE), "no recent value"])
        else:
            unit = unit_text(results.site.channels[name].unit.symbol)
            at = moment(results.site, found.time_ms, "%Y-%m-%d %H:%M:%S")
            rows.append([name, Value(reading(found.value), unit), at])
    note = Text("As they arrived: in the channel's own unit, unchecked and uncorrected.", "muted")
    return [note, Table(["Channel", "Reading", "Time"], rows)]


def _when(results: Results) -> str:
    return "today" if results.last_day == results.today else "that day"
