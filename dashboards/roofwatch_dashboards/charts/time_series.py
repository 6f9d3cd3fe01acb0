"""Series against the site's clock. A gap in the data is a gap in the line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roofwatch_core.times import MINUTE_MS, Span, to_datetime
from roofwatch_dashboards.charts.base import Figure, Trace, axis, figure, line

_QUARTER_MS = 15 * MINUTE_MS
"""Every change of a zone's offset falls on a whole quarter of an hour."""


@dataclass(frozen=True)
class Line:
    name: str
    colour: str
    times_ms: NDArray[np.int64]
    values: NDArray[np.float64]
    """NaN where there is none."""
    step_ms: int | NDArray[np.int64]
    """How long after each row the next is due. Later than that, the line breaks."""
    dash: str = "solid"
    joined: bool = True
    """False for what jumps, such as a direction that passes north."""


def time_series(lines: Sequence[Line], title: str, zone: tzinfo, span: Span) -> Figure | None:
    """`title` names the quantity and its unit."""
    ends = _on_the_clock(np.array([span.start_ms, span.end_ms]), zone)
    return figure(
        (trace for each in lines for trace in _traces(each, zone)),
        xaxis=axis(f"Time ({zone})", type="date", range=_labels(ends), tickformat="%H:%M"),
        yaxis=axis(title, hoverformat=",.5~r"),
        hovermode="x unified",
        height=300,
    )


def _traces(series: Line, zone: tzinfo) -> Iterator[Trace]:
    valid = ~np.isnan(series.values)
    if not valid.any():
        return
    times_ms, step_ms = series.times_ms[valid], np.broadcast_to(series.step_ms, valid.shape)[valid]
    clock_ms = _on_the_clock(times_ms, zone)
    x, y = _labels(clock_ms), [float(f"{value:.6g}") for value in series.values[valid].tolist()]
    # The line also breaks where the clock is put back or forward.
    breaks = (np.diff(times_ms) > 1.5 * step_ms[:-1]) | (np.diff(clock_ms - times_ms) != 0)
    breaks |= not series.joined
    alone = np.append(True, breaks) & np.append(breaks, True)
    if not alone.all():
        xs, ys = list[Any](x), list[Any](y)
        for row in np.flatnonzero(breaks)[::-1].tolist():
            xs.insert(row + 1, x[row])
            ys.insert(row + 1, None)
        trace = line(series.name, series.colour, xs, ys, series.dash)
        trace["line"]["width"] = 1.6
        yield trace | {"legendgroup": trace["name"]}
    if rows := np.flatnonzero(alone).tolist():
        trace = line(series.name, series.colour, [x[r] for r in rows], [y[r] for r in rows])
        yield trace | {
            "mode": "markers",
            "marker": {"color": series.colour, "size": 4},
            "legendgroup": trace["name"],
            "showlegend": bool(alone.all()),
        }


def _on_the_clock(times_ms: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    """Plotly knows no zones, so it is given what the site's clock showed."""
    quarters, rows = np.unique(times_ms // _QUARTER_MS, return_inverse=True)
    offsets = [to_datetime(quarter * _QUARTER_MS, zone).utcoffset() for quarter in quarters]
    return times_ms + np.array(offsets, "timedelta64[ms]").astype(np.int64)[rows]


def _labels(clock_ms: NDArray[np.int64]) -> list[str]:
    labels: list[str] = np.datetime_as_string(clock_ms.astype("datetime64[ms]"), "m").tolist()
    return labels
