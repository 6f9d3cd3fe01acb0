"""Data health: which channel had data when, what looks wrong, and what waits on the roof."""

from collections.abc import Sequence

from roofwatch_analytics.results import REMOVAL_RULES
from roofwatch_dashboards.grafana import panels
from roofwatch_dashboards.grafana.queries import (
    MOMENT,
    SHARE,
    Column,
    daily,
    field,
    figures,
    select,
    text,
)
from roofwatch_dashboards.grafana.view import View
from roofwatch_dashboards.grafana.views.fleet import ALERT_COLUMNS

_CHANNELS = r"channels\..*"


def health() -> View:
    findings = [text("message", "Finding"), text("paste", "For the site file")]
    agents = [
        text("name", "Agent"),
        text("state", "State"),
        field("backlog_rows", "Backlog", "rows", 0),
        field("spool_share", "Spool in use", SHARE, 1),
        text("clock", "Clock"),
        field("reported_ms", "Reported", MOMENT),
    ]
    removed = (f"removed_{rule}" for rule in REMOVAL_RULES)
    channels = figures("channels", "coverage", "hours", *removed)
    return View(
        "health",
        "Data health",
        "Which channel had data when, what looks wrong, and what waits on the roof.",
        [],
        [
            _table("Open alerts", ALERT_COLUMNS, "status", "alerts"),
            _table("Findings", findings, "tables", r"findings\.findings"),
            panels.calendar(
                "Coverage by day",
                "The share of each day's daytime with valid data. A blank day had no data at all.",
                daily("coverage", _CHANNELS),
            ),
            _table("Edge agents", agents, "status", "agents"),
            _table(
                "Channels, whole history", channels, "totals", _CHANNELS, 'GROUP BY "subject"'
            ).height(16),
        ],
        since="now-1y",
        refresh="5m",
    )


def _table(
    title: str, columns: Sequence[Column], tier: str, subjects: str, rest: str = ""
) -> panels.Panel:
    return panels.table(title, "", columns, select(columns, tier, subjects, rest)).height(5)
