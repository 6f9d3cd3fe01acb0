"""Which channel had data on which day."""

from collections.abc import Mapping, Sequence

from roofwatch_dashboards.charts.base import Figure, axis, figure, text

_SCALE = [[0, "#882255"], [0.8, "#E8B4CF"], [0.8, "#CFE8DC"], [1, "#7CC4AE"]]
_ROW_PX = 22


def coverage_calendar(
    days: Sequence[str], channels: Mapping[str, Mapping[str, float | None]]
) -> Figure | None:
    """`channels` has each one's coverage by YYYY-MM-DD. A day that it lacks had no data."""
    trace = {
        "type": "heatmap",
        "x": list(days),
        "y": [text(name) for name in channels] if days else [],
        "z": [[_percent(by_day.get(day, 0)) for day in days] for by_day in channels.values()],
        "zmin": 0,
        "zmax": 100,
        "ygap": 3,
        "colorscale": _SCALE,
        "colorbar": {
            "orientation": "h",
            "title": {"text": "Coverage (%)", "side": "top", "font": {"size": 12}},
            "thickness": 8,
            "lenmode": "pixels",
            "len": 180,
            "x": 1,
            "y": 1,
            "yanchor": "bottom",
            "ypad": 4,
            "xanchor": "right",
            "outlinewidth": 0,
            "tickvals": [0, 50, 80, 100],
        },
        "hoverongaps": False,
        "hovertemplate": "%{y}<br>%{x|%Y-%m-%d}: %{z}%<extra></extra>",
    }
    # With few days, plotly would tick hours, and give a single day no width.
    few = {"type": "category"} if len(days) <= 7 else {"type": "date"}
    if len(days) <= 7:
        trace |= {"xgap": 3, "hovertemplate": "%{y}<br>%{x}: %{z}%<extra></extra>"}
    return figure(
        [trace],
        xaxis=axis("Day", showgrid=False, **few),
        yaxis=axis("", type="category", autorange="reversed", showgrid=False, dtick=1, ticks=""),
        height=110 + _ROW_PX * len(channels),
        showlegend=False,
    )


def _percent(coverage: float | None) -> int | None:
    """Rounded down, as everywhere."""
    return None if coverage is None else int(100 * coverage + 1e-7)
