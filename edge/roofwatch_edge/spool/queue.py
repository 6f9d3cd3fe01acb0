"""The spool as the rest of the agent sees it."""

import fcntl
import os
import shutil
import threading
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from roofwatch_core.batch import Batch
from roofwatch_core.errors import InputError
from roofwatch_core.health import LossKind, SpoolHealth
from roofwatch_core.times import Span
from roofwatch_core.wire import decode_joined
from roofwatch_edge.spool.records import Range, Record, samples_record
from roofwatch_edge.spool.segment import MemorySegment, Segment
from roofwatch_edge.spool.shelf import Shelf

RECORD_VALUES = 2000
"""The most values in one record, which is the smallest message that a backlog can be cut into."""


@dataclass(frozen=True)
class Parcel:
    """Neighbouring records that are sent, and confirmed, together."""

    segment: Segment
    range: Range
    rows: int


class Spool:
    """One process at a time uses a folder. Safe to share between threads."""

    def __init__(self, folder: Path, site: str, limit_bytes: int) -> None:
        self.folder = folder
        self._limit_bytes = limit_bytes
        self._lock = threading.RLock()
        self._newest: tuple[Segment, int] | None = None
        self._cursor = (0, 0)
        self._claim = _claim(folder)
        try:
            self._shelf = Shelf(folder, site, limit_bytes)
        except BaseException:
            os.close(self._claim)
            raise
        self.recovered_until_ms = self._shelf.recovered_until_ms
        """The end of the latest samples that a killed agent left, or 0."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            try:
                self._shelf.close()
            finally:
                os.close(self._claim)

    def append(self, batches: Iterable[Batch], *, hold: str = "", live: bool = False) -> None:
        """Returns once the samples are on disk, or in memory where the disk refuses them.

        Samples with a `hold` label are not sent: see `release`.
        """
        parts = [part for batch in batches for part in batch.split(RECORD_VALUES)]
        if not parts:
            return
        data = b"".join(map(samples_record, parts))
        with self._lock:
            segment = self._shelf.add(data, sum(map(len, parts)), hold)
            if live and not hold:
                self._newest = (segment, segment.size - len(data))

    def take_live(self, busy: Collection[Parcel]) -> tuple[Parcel, list[bytes]] | None:
        """The latest live samples, once, with their messages."""
        with self._lock:
            newest, self._newest = self._newest, None
            return self._take(*newest, busy, max_values=None) if newest else None

    def take_backlog(
        self, busy: Collection[Parcel], max_values: int
    ) -> tuple[Parcel, list[bytes]] | None:
        """The next unconfirmed samples that are not `busy`, from old to new and round again.

        Going round means that a parcel which never gets through holds up no other.
        """
        with self._lock:
            number, offset = self._cursor
            segments = self._shelf.segments
            first = bisect_left(segments, number, key=lambda segment: segment.number)
            for index, segment in enumerate([*segments[first:], *segments[: first + 1]]):
                start = offset if index == 0 and segment.number == number else 0
                if not segment.hold and (taken := self._take(segment, start, busy, max_values)):
                    self._cursor = (segment.number, taken[0].range[1])
                    return taken
            return None

    def rewind(self) -> None:
        with self._lock:
            self._cursor = (0, 0)

    def confirm(self, parcel: Parcel) -> None:
        """Only a receipt may lead here."""
        with self._lock:
            segment, (start, end) = parcel.segment, parcel.range
            gaps = [(a, min(b, end)) for a, b in segment.unsettled(start) if a < end]
            if not gaps:
                return
            rows = parcel.rows
            if gaps != [parcel.range]:
                # A late receipt, for records that have since been sent in other parcels too.
                rows = sum(record.rows for gap in gaps for record in segment.records(gap))
            self._shelf.settle(segment, parcel.range, rows)
            self._shelf.ledger.end_run_of_drops()

    def holds(self) -> set[str]:
        with self._lock:
            return {segment.hold for segment in self._shelf.segments if segment.hold}

    def release(self, hold: str, keep: Callable[[Sequence[Batch]], None]) -> None:
        """Pass the oldest file with this label to `keep`, and delete it unless that raises."""
        with self._lock:
            self._shelf.seal(hold)
            if segment := next((s for s in self._shelf.segments if s.hold == hold), None):
                if self._shelf.write_error and not isinstance(segment, MemorySegment):
                    raise OSError("they would move from the disk into memory")
                records = self._shelf.read_all(segment)
                batches = decode_joined(record.payload for record in records)
                # The copy must not count as filling the spool, or it would push out other samples.
                self._shelf.segments = [s for s in self._shelf.segments if s is not segment]
                try:
                    keep(batches)
                except BaseException:
                    self._shelf.segments.append(segment)
                    self._shelf.segments.sort(key=lambda segment: segment.number)
                    raise
                self._shelf.remove(segment)

    def note_loss(self, kind: LossKind, detail: str, rows: int, span: Span | None = None) -> None:
        with self._lock:
            self._shelf.ledger.note(kind, detail, rows, span)

    @property
    def is_drained(self) -> bool:
        with self._lock:
            return all(segment.hold or segment.is_settled for segment in self._shelf.segments)

    def health(self) -> SpoolHealth:
        try:
            free_bytes = shutil.disk_usage(self.folder).free
        except OSError:
            free_bytes = 0
        with self._lock:
            shelf = self._shelf
            return SpoolHealth(
                backlog_rows=sum(s.rows for s in shelf.segments if not s.hold),
                held_rows=sum(s.rows for s in shelf.segments if s.hold),
                used_bytes=shelf.used_bytes,
                limit_bytes=self._limit_bytes,
                disk_free_bytes=free_bytes,
                write_error=shelf.write_error.strerror if shelf.write_error else None,
                losses=shelf.ledger.losses,
            )

    def _take(
        self, segment: Segment, start: int, busy: Collection[Parcel], max_values: int | None
    ) -> tuple[Parcel, list[bytes]] | None:
        lent = [parcel.range for parcel in busy if parcel.segment is segment]
        records: list[Record] = []
        values = 0
        while gaps := segment.unsettled(start, lent):
            for record in self._shelf.read(segment, gaps[0]):
                values += record.values
                if records and max_values and values > max_values:
                    break
                records.append(record)
            if records:
                rows = sum(record.rows for record in records)
                parcel = Parcel(segment, (records[0].start, records[-1].end), rows)
                return parcel, [record.payload for record in records]
        return None


def _claim(folder: Path) -> int:
    """Lock the folder itself: that works on a full disk, and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"cannot use {folder} as the spool: {error.strerror}; name a writable folder"
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"another agent is using the spool {folder}; stop it, or name another --spool folder"
        ) from None
    return descriptor
