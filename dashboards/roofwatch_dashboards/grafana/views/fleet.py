"""Fleet: every site with its freshness, its performance and its open alerts."""

from collections.abc import Sequence

from roofwatch_dashboards.grafana import panels, styles
from roofwatch_dashboards.grafana.queries import (
    FLAG,
    MOMENT,
    MONTH,
    Column,
    field,
    figures,
    text,
)
from roofwatch_dashboards.grafana.view import View, uid_of

ALERT_COLUMNS = (
    field("since_ms", "Since", MOMENT),
    text("message", "What to check"),
    field("silenced", "Silenced", FLAG),
)
_PER_SUBJECT = 'GROUP BY "site", "subject"'

_SUBJECT_VARIABLES = {"comparison": "comparison", "performance": "array", "collector": "collector"}


def fleet() -> View:
    arrays = figures("arrays", "yield_kwh_per_kwp", "pr", "pr_25c", "coverage")
    pairs = figures(
        "comparisons", "difference_pct", "uncertainty_pct", "distinguishable", "coverage"
    )
    heat = figures("collectors", "heat_kwh", "efficiency_pct", "heat_ratio", "coverage")
    reach = [text("last_day", "Last day with data")]
    newest = f"{_PER_SUBJECT} ORDER BY time DESC LIMIT 1"
    return View(
        "fleet",
        "Fleet",
        "Every site at a glance. Click a site to look closer.",
        [],
        [
            _sites().span(16),
            _table("Analysed", "day", reach, "tables", "site", 'GROUP BY "site"').span(8),
            _table("Open alerts", "health", ALERT_COLUMNS, "status", "alerts", 'GROUP BY "site"'),
            _table("Comparisons, whole history", "comparison", pairs, "totals", r"comparisons\..*"),
            _table(
                "Arrays, latest month",
                "performance",
                [MONTH, *arrays],
                "months",
                r"arrays\..*",
                newest,
            ),
            _table(
                "Collectors, latest month",
                "collector",
                [MONTH, *heat],
                "months",
                r"collectors\..*",
                newest,
            ),
        ],
        refresh="1m",
        of_one_site=False,
    )


def _sites() -> panels.Panel:
    columns = [
        text("name", "Name"),
        field("last_sample_ms", "Last sample", MOMENT),
        field("open_alerts", "Open alerts", "", 0),
        field("backlog_rows", "Backlog", "rows", 0),
        field("checked_ms", "Checked", MOMENT),
    ]
    panel = _table("Sites", "live", columns, "status", "site", 'GROUP BY "site"')
    return panel.override_by_name("Open alerts", styles.warning_from(1)).description(
        "Filled while Roofwatch judges the alerts. A row is as old as its column Checked says."
    )


def _table(
    title: str,
    leads_to: str,
    columns: Sequence[Column],
    tier: str,
    subjects: str,
    rest: str = _PER_SUBJECT,
) -> panels.Panel:
    selection = ", ".join(map(str, columns))
    query = f'SELECT {selection} FROM "{tier}" WHERE "subject" =~ /^({subjects})$/ {rest}'
    url = f"/d/{uid_of(leads_to)}?var-site=${{__value.raw}}"
    if variable := _SUBJECT_VARIABLES.get(leads_to):
        url += f"&var-{variable}=${{__data.fields.subject.text}}"
    link = styles.link("Look closer", url)
    return panels.table(title, "", columns, query).override_by_name("site", link).height(6)
