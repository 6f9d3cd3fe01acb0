"""The local store's SQLite file: opening it, its format version, and transactions."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from roofwatch_core.errors import NewerFormatError

FORMAT_VERSION = 1

_SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN;
CREATE TABLE tail (
    id INTEGER PRIMARY KEY AUTOINCREMENT, path TEXT NOT NULL, start_ms INTEGER NOT NULL,
    end_ms INTEGER NOT NULL, erases INTEGER NOT NULL, header TEXT NOT NULL, arrays BLOB NOT NULL
);
CREATE INDEX tail_by_path ON tail (path, end_ms);
CREATE TABLE changes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, site TEXT NOT NULL,
    start_ms INTEGER NOT NULL, end_ms INTEGER NOT NULL
);
CREATE INDEX changes_by_site ON changes (site);
CREATE TABLE documents (site TEXT, key TEXT, content TEXT NOT NULL, PRIMARY KEY (site, key));
CREATE TABLE rejections (
    site TEXT, id TEXT, time_ms INTEGER NOT NULL, origin TEXT NOT NULL, reason TEXT NOT NULL,
    count INTEGER NOT NULL, payload BLOB NOT NULL, PRIMARY KEY (site, id)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Database:
    """One connection, which threads take turns to use."""

    def __init__(self, path: Path) -> None:
        self._turn = threading.RLock()
        self._connection = sqlite3.connect(
            path, timeout=60, isolation_level=None, check_same_thread=False
        )
        try:
            self._prepare(path)
        except BaseException:
            self._connection.close()
            raise

    def close(self) -> None:
        with self._turn:
            self._connection.close()

    def query(self, statement: str, *parameters: object) -> list[Any]:
        with self._turn:
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._turn:
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def _prepare(self, path: Path) -> None:
        # SQLite does not wait for its turn when two processes switch a new file to WAL.
        with FileLock(path.with_name(".open.lock")):
            ((version,),) = self.query("PRAGMA user_version")
            if version == 0:
                self._connection.executescript(_SCHEMA)
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"the store in {path.parent} has format {version}, from a later release; "
                "upgrade Roofwatch"
            )
        # A receipt follows each commit, so a commit must survive a power cut.
        self.query("PRAGMA synchronous = FULL")
