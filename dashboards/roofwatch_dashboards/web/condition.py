"""Whether a site is fine, and which side of a comparison is ahead, each in one line."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from roofwatch_core.wording import ago, counted
from roofwatch_dashboards.web.blocks import Link, Notice
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.wording import moment


def condition(results: Results) -> Notice:
    site, health = results.site, Link("Data health", results.page("health"))
    loud = [alert for alert in results.alerts if not alert["silenced"]]
    if not results.has_samples and not loud:
        return Notice("neutral", "No data yet", _how_to_start(results))
    last = _last_sample(results, results.stale_sources or site.sources)
    if loud:
        return Notice("bad", counted(len(loud), "open alert"), last, health)
    if late := results.stale_sources:
        title = f"No data from source{'s' * (len(late) > 1)} {', '.join(late)}"
        return Notice("bad", title, f"{last} Check the device, its agent and the network.", health)
    if results.alerts:
        return Notice("warning", counted(len(results.alerts), "silenced alert"), last, health)
    if results.only_files:
        return Notice("neutral", "History from files, no open alerts", last)
    return Notice("good", "Data is arriving, no open alerts", last)


def _last_sample(results: Results, sources: Iterable[str]) -> str:
    if not (known_ms := list(filter(None, (results.last_samples_ms[name] for name in sources)))):
        return "No sample yet."
    age = ago(results.now_ms - max(known_ms))
    return f"Last sample {age}, at {moment(results.site, max(known_ms))}."


def alert_notices(results: Results) -> Iterator[Notice]:
    for alert in results.alerts:
        since = f"Since {moment(results.site, alert['since'])}"
        if alert["silenced"]:
            yield Notice("warning", f"{since}, silenced", alert["message"])
        else:
            yield Notice("bad", since, alert["message"])


def broken_file(path: Path, *, in_use: bool) -> Notice:
    """The mistake itself is left to the command, since its message quotes the file."""
    title, advice = f"{path.name} has a mistake", "`roofwatch check` on it, or the log, says which."
    if in_use:
        return Notice("warning", title, f"The figures rest on its earlier settings. {advice}")
    return Notice("bad", title, f"Its site is neither stored nor watched for alerts. {advice}")


def nothing_analysed(results: Results) -> Notice:
    if not results.has_samples:
        return Notice("neutral", "No data yet", _how_to_start(results))
    advice = "They appear here once the analysis has run; `roofwatch serve` starts it by itself."
    return Notice("neutral", "There are samples, but no results yet", advice)


def _how_to_start(results: Results) -> str:
    file, sources = results.site.path.name, results.site.sources.values()
    ways = {
        "start the field agent with `roofwatch edge` and this site file": any(
            source.is_device for source in sources
        ),
        "publish readings to the broker": any(source.type == "mqtt" for source in sources),
        f"load a logger file with `roofwatch import {file} FILE`": True,
    }
    return f"To begin, {', or '.join(way for way, applies in ways.items() if applies)}."


def leader(comparison: Mapping[str, Any], figures: Mapping[str, Any]) -> str:
    array, reference = comparison["array"], comparison["reference"]
    if (difference := figures.get("difference_pct")) is None:
        return f"No comparison of {array} with {reference} yet"
    if figures.get("distinguishable") is False or difference == 0:
        return f"{array} and {reference} are too close to call"
    ahead, behind = (array, reference) if difference > 0 else (reference, array)
    return f"{ahead} {'is' if figures.get('distinguishable') else 'seems'} ahead of {behind}"
