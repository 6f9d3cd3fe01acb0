"""A site's series: what they are called, whose they are, and how a day of them is drawn."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from roofwatch_core.site import Site, Source
from roofwatch_core.times import MINUTE_MS, Span
from roofwatch_core.units import UNITS, Quantity, Unit
from roofwatch_dashboards.charts import Line, time_series
from roofwatch_dashboards.palette import COLOURS, NEUTRAL, colour_of
from roofwatch_dashboards.web.blocks import Card, Chart
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.wording import unit_text
from roofwatch_store import Frame, Tier

_DERIVED = {
    "power_dc": "DC power",
    "power_ac": "AC power",
    "temp_module": "module",
    "module_minus_air": "module above air",
    "module_minus_gap": "module above gap",
    "gap_minus_air": "gap above air",
    "power_difference": "power",
    "temp_difference": "module",
    "heat": "heat",
    "heat_expected": "expected heat",
}
_USUAL = ("power_dc", "power_ac", "heat", "heat_expected", "power_difference", "temp_module")
_DIFFERENCES = {
    "K": ("Difference in temperature", "The first temperature less the second."),
    "W/kWp": ("Difference in power", "The array's power less its reference's, for the same size."),
}
_KEPT_IN_OWN_UNIT = (Quantity.VOLUME_FLOW, Quantity.MASS_FLOW, Quantity.PRESSURE, Quantity.RATIO)
"""Nobody reads a flow in m³/s or a humidity as 0.6."""
_DASHES = ("solid", "dot", "dash", "dashdot")
_FALLBACK_CHANNELS = 8


def usual_series(results: Results) -> list[str]:
    """Power, temperatures and weather; on a site without roles, its first channels."""
    site, weather = results.site, results.site.weather
    channels = [
        *(name for c in site.collectors.values() for name in (*c.temp_out, *c.temp_in)),
        *weather.temp_air,
        weather.poa_global,
        *(array.poa_global for array in site.arrays.values()),
        weather.wind_speed,
        *(name for c in site.collectors.values() for name in (*c.volume_flow, *c.mass_flow)),
    ]
    derived = [
        key
        for quantity in _USUAL
        for key in results.units
        if key.startswith("derived.") and key.endswith(f".{quantity}")
    ]
    keys = dict.fromkeys([*derived, *(f"channels.{name}" for name in channels if name)])
    return [key for key in keys if key in results.units] or list(results.units)[:_FALLBACK_CHANNELS]


def label_of(key: str) -> str:
    section, _, name = key.partition(".")
    owner, _, quantity = name.rpartition(".")
    return name if section == "channels" else f"{owner}, {_DERIVED.get(quantity, quantity)}"


def read_means(results: Results, tier: Tier, span: Span, keys: Sequence[str]) -> Frame:
    """With the series' keys as columns."""
    stored = results.store.read(results.site.id, tier, span, [f"{key}.mean" for key in keys])
    return Frame(stored.times_ms, {key: stored[f"{key}.mean"] for key in keys})


def day_cards(results: Results, day: date, keys: Sequence[str]) -> Iterator[Card]:
    """A chart for each unit."""
    site, span = results.site, results.span_of(day)
    means = read_means(results, Tier.MINUTES, span, keys)
    by_unit: dict[str, list[str]] = {}
    for key in keys:
        own = _own_unit(site, key)
        by_unit.setdefault(own.symbol if own else results.units[key], []).append(key)
    for place, (unit, group) in enumerate(by_unit.items()):
        title, meaning = _DIFFERENCES.get(unit) or (
            UNITS[unit].quantity.capitalize(),
            "The mean of the valid samples in each minute. A gap means that there were none.",
        )
        if group == [f"channels.{site.weather.wind_speed}"]:
            title = "Wind speed"
        axis = f"{title} ({unit_text(unit) or 'no unit'})"
        if figure := time_series(list(_lines(site, means, group)), axis, site.timezone, span):
            download = results.csv("series", series=group, from_=day, to=day)
            wide = place == 0 and len(by_unit) % 2 == 1
            yield Card(title, [Chart(figure)], meaning, wide, download)


def _lines(site: Site, means: Frame, keys: Sequence[str]) -> Iterator[Line]:
    """An array's series have its colour. Others have one that no array has."""
    spare = cycle([NEUTRAL, *COLOURS[len(site.arrays) + len(site.collectors) :]])
    used: list[str] = []
    for key in keys:
        owner, unit = _owner(site, key), _own_unit(site, key)
        colour = colour_of(site, owner) if owner else next(spare)
        channel = site.channels.get(key.removeprefix("channels."))
        yield Line(
            label_of(key),
            colour,
            means.times_ms,
            unit.from_standard(means[key]) if unit else means[key],
            steps_ms(site, key, means),
            _DASHES[used.count(colour) % len(_DASHES)],
            joined=not (channel and channel.unit.quantity is Quantity.ANGLE),
        )
        used.append(colour)


def _own_unit(site: Site, key: str) -> Unit | None:
    channel = site.channels.get(key.removeprefix("channels."))
    return channel.unit if channel and channel.unit.quantity in _KEPT_IN_OWN_UNIT else None


def _owner(site: Site, key: str) -> str | None:
    section, _, name = key.partition(".")
    if section == "derived":
        return name.rpartition(".")[0]
    channels = {
        **{array.name: array.own_channels for array in site.arrays.values()},
        **{
            c.name: (*c.temp_in, *c.temp_out, *c.temp_absorber, *c.volume_flow, *c.mass_flow)
            for c in site.collectors.values()
        },
    }
    return next((owner for owner, names in channels.items() if name in names), None)


def steps_ms(site: Site, key: str, means: Frame) -> NDArray[np.int64]:
    """How long after each row the next is due. For a derived series: by the best-fitting source."""
    channel = site.channels.get(key.removeprefix("channels."))
    sources = [site.sources[channel.source]] if channel else list(site.sources.values())
    valid = ~np.isnan(means[key])
    spacing_ms = np.diff(means.times_ms[valid])

    def steps_of(source: Source) -> NDArray[np.int64]:
        steps = np.full(len(means), source.interval_ms)
        for until_ms, interval_ms in reversed(source.earlier_intervals):
            steps[means.times_ms < until_ms] = interval_ms
        return np.asarray(np.maximum(steps, MINUTE_MS))

    def misfit(steps: NDArray[np.int64]) -> tuple[int, int]:
        return int(np.count_nonzero(steps[valid][:-1] != spacing_ms)), int(steps.sum())

    return min(map(steps_of, sources), key=misfit)
