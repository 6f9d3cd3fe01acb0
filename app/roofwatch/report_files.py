"""A report as the content of a file."""

import json

from roofwatch_analytics.results import Report
from roofwatch_core.site import Site


def report_bytes(site: Site, report: Report, form: str) -> bytes:
    if form == "json":
        return json.dumps(report, allow_nan=False).encode() + b"\n"
    from roofwatch_dashboards.text_report import text_report

    return text_report(site, report).encode()
