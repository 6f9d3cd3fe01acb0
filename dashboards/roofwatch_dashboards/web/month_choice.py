"""Which months the monthly charts show. Ten years of bars side by side cannot be read."""

from roofwatch_analytics.results import Report
from roofwatch_dashboards.web.blocks import Link, Links
from roofwatch_dashboards.web.limits import BadRequestError
from roofwatch_dashboards.web.results import Results

_LATEST = 24
_SECTIONS = ("arrays", "comparisons", "collectors")


def chosen_months(
    results: Results, report: Report, view: str, choice: str | None
) -> tuple[Report, list[Links]]:
    """`choice` is a year or "all". Gives the report with those months, and links to the others."""
    labels = sorted({m for s in _SECTIONS for entry in report[s].values() for m in entry["months"]})
    years = sorted({label[:4] for label in labels}, reverse=True)
    if choice not in (None, "all", *years):
        raise BadRequestError(f"months is {choice!r:.20}; choose all, or a year that has results")
    if len(labels) <= _LATEST or view == "wind":
        return report, []
    kept = {label for label in labels if choice in ("all", label[:4])} or set(labels[-_LATEST:])
    sections = {
        section: {
            name: entry | {"months": {m: row for m, row in entry["months"].items() if m in kept}}
            for name, entry in report[section].items()
        }
        for section in _SECTIONS
    }
    options = {None: f"Latest {_LATEST}", "all": "All"} | {year: year for year in years}
    links = [Link(text, results.page(view, months=o), o == choice) for o, text in options.items()]
    return report | sections, [Links(links, "Monthly charts and tables")]
