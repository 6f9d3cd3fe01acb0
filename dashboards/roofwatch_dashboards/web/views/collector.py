"""Collector: heat, the efficiency curve, the power check, and the progress of a test."""

from collections.abc import Iterator, Mapping
from typing import Any

from roofwatch_analytics.results import Report
from roofwatch_dashboards import charts
from roofwatch_dashboards.collector_wording import power_check_verdict
from roofwatch_dashboards.web.blocks import (
    Block,
    Card,
    Cell,
    Folded,
    Heading,
    Notice,
    Part,
    Table,
    Tiles,
    Tone,
    Value,
    chart_card,
    unavailable,
)
from roofwatch_dashboards.web.figures import (
    INCOMPLETE,
    figure_table,
    month_table,
    named,
    tile,
    why_not,
)
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.wording import moment, number, period_text, reason

_SECTION = "collectors"
_HEADLINES = (
    *("heat_kwh", "heat_kwh_m2", "efficiency_pct", "electricity_kwh", "combined_efficiency_pct"),
    *("heat_ratio", "stagnation_events", "coverage"),
)
_BY_MONTH = (
    *("irradiation_kwh_m2", "heat_kwh", "electricity_kwh", "efficiency_pct", "heat_ratio"),
    "pump_hours",
)
_EXPOSURE = ("exposure_days", "sunny_days", "sunny_spell_hours", "exposure_reached")
_CHECK_TONES: dict[bool | None, Tone] = {True: "good", False: "bad", None: "neutral"}

Entry = Mapping[str, Any]


def collector(results: Results, report: Report) -> Iterator[Block]:
    site, collectors = results.site, report[_SECTION]
    if not collectors:
        advice = "Add a `[collectors.NAME]` table to the site file."
        yield Notice("neutral", "No solar-thermal collectors", advice)
        return
    for name, entry in collectors.items():
        tiles = [tile(_SECTION, n, entry["total"]) for n in _HEADLINES if n in entry["total"]]
        notes = [Notice("warning", "Note", row["note"]) for row in entry["notes"]]
        yield Card(named(site, name), [Tiles(tiles), *notes], period_text(site, report), wide=True)
    yield from _months(results, report)
    for name, entry in collectors.items():
        if len(collectors) > 1:
            yield Heading(name)
        yield from _against_certificate(results, name, entry)
        yield _test(entry)
        yield _endurance(results, entry)
        months = month_table(_SECTION, entry["months"], _BY_MONTH)
        everything = figure_table(_SECTION, [("Whole period", entry["total"])])
        yield Card(
            "In numbers",
            [Folded("Month by month", [months]), Folded("Every figure", [everything])],
            wide=True,
            download=results.csv("figures", section=_SECTION),
        )


def _months(results: Results, report: Report) -> Iterator[Card]:
    totals = [entry["total"] for entry in report[_SECTION].values()]
    download = results.csv("figures", section=_SECTION)
    yield chart_card(
        "Monthly heat",
        f"What the fluid took up, counting only gains. {INCOMPLETE}",
        charts.monthly_bars(results.site, report, _SECTION, "heat_kwh"),
        why_not(totals, "heat_kwh"),
        download=download,
    )
    yield chart_card(
        "Measured against expected",
        f"Expected: what the certificate gives while the pump ran, without shade. {INCOMPLETE}",
        charts.measured_and_expected(results.site, report, _SECTION),
        why_not(totals, "heat_expected_kwh"),
        download=download,
    )


def _against_certificate(results: Results, name: str, entry: Entry) -> Iterator[Card]:
    check = entry["power_check"]
    yield chart_card(
        "Efficiency curve",
        "A sample of the steady, sunny intervals, and the certificate under their mean sky.",
        charts.collector_curve(results.site, name, entry),
        "the pump has not yet run in steady sunshine"
        if entry["efficiency_curve"]
        else reason(entry, "efficiency_curve"),
    )
    verdict: list[Part] = []
    if check["ratio"] is not None:
        means = (number(check[f"{side}_w_m2"], 1) for side in ("measured", "estimated"))
        detail = f"{' of '.join(means)} W/m² in {number(check['hours'], 0)} h"
        detail += ", beam estimated." if check["formula"] == 2 and check["beam_estimated"] else "."
        words = power_check_verdict(check)
        verdict = [Notice(_CHECK_TONES[check["passed"]], words[0].upper() + words[1:], detail)]
    yield chart_card(
        "Power check (ISO 24194)",
        "Measured against estimated power, in the steady, sunny hours that the standard accepts.",
        charts.power_check(results.site, name, entry),
        reason(check, "ratio"),
        *verdict,
    )


def _test(entry: Entry) -> Card:
    title, meaning = "Test progress", "The conditions that a fit of the collector's model needs."
    if not (test := entry["test"]):
        return Card(title, [unavailable(reason(entry, "test"))], meaning)
    rows: list[list[Cell]] = [
        [
            row["name"],
            row["needed"],
            row["found"],
            Value("met", tone="good")
            if row["met"]
            else Value("not yet", remark=row["remedy"], tone="warning"),
        ]
        for row in test["requirements"]
    ]
    state = Notice("good", "All conditions are met", "Run `roofwatch collector fit`.")
    if not test["sufficient"]:
        state = Notice("neutral", f"Still lacking: {test['missing']}")
    table = Table(["Condition", "Needed", "Found", "State"], rows, words=True)
    return Card(title, [state, table], meaning, wide=True)


def _endurance(results: Results, entry: Entry) -> Card:
    total = entry["total"]
    parts: list[Part] = [Tiles([tile(_SECTION, n, total) for n in _EXPOSURE if n in total])]
    rows = [
        [moment(results.site, e["start"]), number(e["hours"], 1), number(e["temp_max_c"], 1)]
        for e in reversed(entry["stagnation"] or ())
    ]
    if rows:
        table = Table(["Start", "Length (h)", "Highest (°C)"], rows)
        parts.append(Folded("The latest stagnation events", [table]))
    return Card("Exposure and stagnation", parts, "What the collector has had to endure.")
