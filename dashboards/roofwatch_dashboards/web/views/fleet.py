"""Fleet: every site with its freshness, its performance and its open alerts."""

from collections.abc import Iterator, Sequence

from roofwatch_analytics.results import GLOSSARY, Report
from roofwatch_core.errors import RoofwatchError
from roofwatch_dashboards.palette import colour_of
from roofwatch_dashboards.web.blocks import (
    Block,
    Card,
    Link,
    Links,
    Notice,
    Part,
    Text,
    Tile,
    Tiles,
)
from roofwatch_dashboards.web.condition import alert_notices, condition, leader, nothing_analysed
from roofwatch_dashboards.web.navigation import site_links, site_title
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.web.words import counted, difference_of, period_text, value_of
from roofwatch_dashboards.wording import conclusion

_HEADLINES = {
    "arrays": ("pr", "yield_kwh_per_kwp"),
    "collectors": ("heat_kwh", "efficiency_pct", "heat_ratio"),
}
_MOST_ALERTS = 3


def fleet(sites: Sequence[Results]) -> list[Block]:
    """Sites in trouble come first."""
    cards = [_card(results, wide=len(sites) <= 2) for results in sites]
    return [*sorted(cards, key=lambda card: getattr(card.parts[0], "tone", "") != "bad")]


def _card(results: Results, *, wide: bool) -> Card:
    try:
        parts = list(_parts(results))
    except RoofwatchError as error:
        parts = [Notice("bad", "The store cannot be read", str(error))]
    return Card(Link(site_title(results), results.page("live")), parts, wide=wide)


def _parts(results: Results) -> Iterator[Part]:
    yield condition(results)
    yield from list(alert_notices(results))[:_MOST_ALERTS]
    if report := results.overview:
        for comparison in report["comparisons"].values():
            yield Text(leader(comparison, comparison["total"]), "headline")
            yield Text(conclusion(comparison, comparison["total"]))
        yield Tiles(list(_tiles(results, report)))
        findings = counted(len(report["findings"]), "finding")
        yield Text(f"{period_text(results.site, report)}; {findings} under Data health.", "muted")
    elif any(results.last_samples_ms.values()):
        yield nothing_analysed(results)
    yield Links(site_links(results))


def _tiles(results: Results, report: Report) -> Iterator[Tile]:
    for entry in report["comparisons"].values():
        label = f"{entry['array']} against {entry['reference']}"
        meaning = GLOSSARY["comparisons"]["difference_pct"].meaning
        yield Tile(label, difference_of(entry["total"]), meaning)
    for section, names in _HEADLINES.items():
        for name in names:
            info = GLOSSARY[section][name]
            for owner, entry in report[section].items():
                value, colour = (
                    value_of(section, name, entry["total"]),
                    colour_of(results.site, owner),
                )
                yield Tile(f"{owner}: {info.label}", value, info.meaning, colour)
