"""Drafting a site file from logger files."""

from roofwatch_ingest.drafting.site_file import draft_site_file

__all__ = ["draft_site_file"]
