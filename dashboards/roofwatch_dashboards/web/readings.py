"""The newest raw value of every channel."""

from dataclasses import dataclass

import numpy as np

from roofwatch_core.times import MINUTE_MS, Span
from roofwatch_dashboards.web.results import Results


@dataclass(frozen=True)
class Reading:
    value: float
    time_ms: int


def latest_readings(results: Results) -> dict[str, Reading | None]:
    """None for a channel that had no value in its source's last minute, or last three samples."""
    readings: dict[str, Reading | None] = dict.fromkeys(results.site.channels)
    for name, source in results.site.sources.items():
        if (last_ms := results.last_samples_ms[name]) is None:
            continue
        span = Span(max(last_ms - max(MINUTE_MS, 3 * source.interval_ms), 0), last_ms + 1)
        frame = results.store.read_raw(results.site.id, name, span, list(source.channels))
        for channel in source.channels:
            if len(rows := np.flatnonzero(~np.isnan(frame[channel]))):
                value, time_ms = frame[channel][rows[-1]], frame.times_ms[rows[-1]]
                readings[channel] = Reading(float(value), int(time_ms))
    return readings
