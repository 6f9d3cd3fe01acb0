"""The local store: Parquet files, with SQLite for the fresh tail and the bookkeeping."""

from roofwatch_store.local.store import LocalStore

__all__ = ["LocalStore"]
