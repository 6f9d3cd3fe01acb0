"""Days on which an array gave next to nothing in sunshine: under snow, or switched off."""

from collections.abc import Iterator

import numpy as np

from roofwatch_analytics.findings.finding import Finding, dates, quoted, runs_of_days
from roofwatch_analytics.results import day_label
from roofwatch_analytics.signals import Floats, Mask, Times
from roofwatch_analytics.subjects import History, Intervals
from roofwatch_core.site import Site
from roofwatch_core.times import Span

_LIGHT_W_M2 = 100
_UNDER_SNOW, _OFF = 0.4, 0.05
"""Of the array's usual power in the same light."""
_SNOWY_AIR_C, _SNOWY_MODULE_C = 3.0, 5.0
_MIN_S = 3600
_DAYS_WITHIN_A_SPELL = 45


def stoppages(history: History) -> Iterator[Finding]:
    intervals, site = history.intervals, history.intervals.site
    air = intervals.channel(next(iter(site.weather.temp_air), None))
    for name in site.arrays:
        key = f"arrays.{name}"
        seconds, light, power = (intervals[f"{key}.pr_{member}"] for member in "sgp")
        lit = light >= _LIGHT_W_M2
        response = power / np.where(lit, light, np.nan)
        if not lit.any() or (usual := np.quantile(response[lit], 0.9)) <= 0:
            continue
        module = intervals[f"derived.{name}.temp_module.mean"]
        # Snow keeps a module near freezing whatever the sun does.
        cold = ((air <= _SNOWY_AIR_C) | (module <= _SNOWY_MODULE_C)) & ~(
            module > _SNOWY_MODULE_C + 5
        )
        snowy_ms = _days(intervals, cold & (response < _UNDER_SNOW * usual), seconds)
        off_ms = np.setdiff1d(_days(intervals, response < _OFF * usual, seconds), snowy_ms)
        for spell, days_ms in _spells(snowy_ms):
            yield Finding(
                "likely_snow",
                key,
                f"{name} gave little in daylight and frost {dates(site, spell, len(days_ms))}, "
                "likely from snow. This counts in its figures, unless you exclude it.",
                spell,
                "".join(_exclusion(site, name, run) for run in runs_of_days(days_ms)),
                len(days_ms),
            )
        for spell, days_ms in _spells(off_ms):
            message = f"{name} gave no output in sunshine {dates(site, spell, len(days_ms))}."
            yield Finding(
                "no_output",
                key,
                f"{message} This counts in its figures.",
                spell,
                value=len(days_ms),
            )


def _spells(days_ms: Times) -> Iterator[tuple[Span, Times]]:
    for spell in runs_of_days(days_ms, _DAYS_WITHIN_A_SPELL):
        yield spell, days_ms[(days_ms >= spell.start_ms) & (days_ms < spell.end_ms)]


def _exclusion(site: Site, array: str, days: Span) -> str:
    first, last = (day_label(site, at) for at in (days.start_ms, days.end_ms - 1))
    keys = f'arrays = {quoted(array)}\nfrom = {first}\nto = {last}\nreason = "snow"\n'
    return f"[[exclusions]]\n{keys}"


def _days(intervals: Intervals, rows: Mask, seconds: Floats) -> Times:
    days_ms, which = np.unique(intervals.day_ms[rows], return_inverse=True)
    return days_ms[np.bincount(which, seconds[rows], len(days_ms)) >= _MIN_S]
