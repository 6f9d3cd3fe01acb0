"""The report as an Excel workbook, with real dates, real numbers and native charts."""

from roofwatch_dashboards.workbook.book import workbook

__all__ = ["workbook"]
