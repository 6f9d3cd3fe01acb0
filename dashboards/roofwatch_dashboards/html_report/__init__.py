"""The report as one self-contained, printable HTML file that reads like a results chapter."""

from roofwatch_dashboards.html_report.page import html_report

__all__ = ["html_report"]
