"""Logger files of any kind, read as tables and turned into a site's samples."""

from roofwatch_ingest.files.reading import read_site_files

__all__ = ["read_site_files"]
