"""Stored results as plotly figures: plain dicts of `data` and `layout`, ready for JSON.

A function returns None where there is nothing to draw. Figures have no title and no ground of
their own, so they suit light and dark pages. Users' names are escaped for plotly's markup.
"""

from roofwatch_dashboards.charts.base import Figure
from roofwatch_dashboards.charts.collectors import collector_curve, power_check
from roofwatch_dashboards.charts.coverage import coverage_calendar
from roofwatch_dashboards.charts.months import (
    difference_causes,
    measured_and_expected,
    monthly_bars,
    monthly_difference,
    monthly_lines,
    paired_yields,
)
from roofwatch_dashboards.charts.performance import (
    class_bars,
    efficiency_regression,
    power_gradient,
)
from roofwatch_dashboards.charts.time_series import Line, time_series
from roofwatch_dashboards.charts.wind import against_wind, faiman_fit, wind_rose, wind_sectors

__all__ = [
    "Figure",
    "Line",
    "against_wind",
    "class_bars",
    "collector_curve",
    "coverage_calendar",
    "difference_causes",
    "efficiency_regression",
    "faiman_fit",
    "measured_and_expected",
    "monthly_bars",
    "monthly_difference",
    "monthly_lines",
    "paired_yields",
    "power_check",
    "power_gradient",
    "time_series",
    "wind_rose",
    "wind_sectors",
]
