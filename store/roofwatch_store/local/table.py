"""One table of the local store: its Parquet files, with the tail of small edits on top."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from filelock import FileLock

from roofwatch_core.disk import sync_folder
from roofwatch_core.times import ALL_TIME, HOUR_MS, Span, merge_spans
from roofwatch_store.frame import Frame, is_text
from roofwatch_store.local.database import Database
from roofwatch_store.local.edits import Edit, apply_edits
from roofwatch_store.local.partitions import Grain, Partitions

MAX_TAIL_EDITS = 200
"""Rewriting a file for every live batch would wear out an SD card; a longer tail slows reads."""

_OVERLAPS = "path = ? AND end_ms > ? AND start_ms < ?"


class Table:
    def __init__(self, root: Path, path: str, database: Database, grain: Grain) -> None:
        self.path = path
        self._root = root
        self._database = database
        self._partitions = Partitions(root / path, grain)

    def append(self, edit: Edit) -> None:
        """Add a small edit to the tail, inside the caller's transaction."""
        start_ms, end_ms = edit.span.start_ms, edit.span.end_ms
        if edit.erases:
            statement = "DELETE FROM tail WHERE path = ? AND start_ms >= ? AND end_ms <= ?"
            self._database.query(statement, self.path, start_ms, end_ms)
        self._database.query(
            "INSERT INTO tail VALUES (NULL, ?, ?, ?, ?, ?, ?)",
            *(self.path, start_ms, end_ms, edit.erases, *_pack(edit.frame)),
        )

    def tail_length(self) -> int:
        return int(
            self._database.query("SELECT count(*) FROM tail WHERE path = ?", self.path)[0][0]
        )

    def fold(self, *large_edits: Edit) -> None:
        """Move the tail, and then these edits, into the Parquet files."""
        self._make_folder()
        with FileLock(self._partitions.folder / ".lock"):
            tail = self._tail(ALL_TIME)
            self._partitions.apply([*tail.values(), *large_edits])
            if tail:
                statement = "DELETE FROM tail WHERE path = ? AND id <= ?"
                self._database.query(statement, self.path, max(tail))

    def read(self, span: Span, columns: Sequence[str] | None) -> Frame:
        # The tail comes first: an edit that is folded meanwhile is then met twice, not never.
        edits = list(self._tail(span).values())
        if columns is not None:
            edits = [replace(edit, frame=edit.frame.select(columns)) for edit in edits]
        try:
            stored = self._partitions.read(span, columns)
        except FileNotFoundError:
            stored = self._partitions.read(span, columns)
        return apply_edits(stored, edits, span)

    def extent(self, span: Span) -> Span | None:
        statement = f"SELECT start_ms, end_ms FROM tail WHERE {_OVERLAPS}"
        rows = self._database.query(statement, self.path, span.start_ms, span.end_ms)
        files = self._partitions.spans(span)
        # Cut at every file's start, so that the first and last row each cost one file at most.
        edges = {span.start_ms, span.end_ms, *(file.start_ms for file in files)}
        edges.update(run.start_ms for run in merge_spans((Span(*row) for row in rows), HOUR_MS))
        cuts = sorted(edge for edge in edges if span.start_ms <= edge <= span.end_ms)
        windows = list(map(Span, cuts, cuts[1:]))
        first = next(filter(None, (self.read(w, []).span for w in windows)), None)
        last = next(filter(None, (self.read(w, []).span for w in reversed(windows))), None)
        return Span(first.start_ms, last.end_ms) if first and last else None

    def _tail(self, span: Span) -> dict[int, Edit]:
        rows = self._database.query(
            f"SELECT id, start_ms, end_ms, erases, header, arrays FROM tail WHERE {_OVERLAPS} "
            "ORDER BY id",
            *(self.path, span.start_ms, span.end_ms),
        )
        return {
            number: Edit(Span(start_ms, end_ms), _unpack(header, arrays), bool(erases))
            for number, start_ms, end_ms, erases, header, arrays in rows
        }

    def _make_folder(self) -> None:
        if not self._partitions.folder.is_dir():
            self._partitions.folder.mkdir(parents=True, exist_ok=True)
            for parent in Path(self.path).parents:
                sync_folder(self._root / parent)


def _pack(frame: Frame) -> tuple[str, bytes]:
    """A JSON header, and the times and numeric columns as little-endian 64-bit arrays."""
    numbers = {name: values for name, values in frame.columns.items() if not is_text(values)}
    texts = {name: list(values) for name, values in frame.columns.items() if is_text(values)}
    arrays = [frame.times_ms.astype("<i8"), *(values.astype("<f8") for values in numbers.values())]
    header = json.dumps({"numbers": list(numbers), "texts": texts})
    return header, b"".join(array.tobytes() for array in arrays)


def _unpack(header_text: str, arrays: bytes) -> Frame:
    header = json.loads(header_text)
    count = len(header["numbers"]) + 1
    times_ms, *numbers = np.frombuffer(arrays, "<f8").reshape(count, len(arrays) // (8 * count))
    columns = dict(zip(header["numbers"], numbers, strict=True))
    columns.update({name: np.array(texts, object) for name, texts in header["texts"].items()})
    return Frame(times_ms.view("<i8"), columns)
