"""The built-in pages, and the JSON and CSV interface beside them."""

from roofwatch_dashboards.web.app import create_app

__all__ = ["create_app"]
