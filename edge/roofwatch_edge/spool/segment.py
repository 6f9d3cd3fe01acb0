"""One file of the spool. It is only ever appended to, and deleted as a whole.

Appending dirties one page for each flush, a fraction of what a database's transaction writes.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from roofwatch_core.disk import sync_folder
from roofwatch_edge.spool.records import (
    Kind,
    Range,
    Record,
    join_ranges,
    scan,
    settled_record,
    uncovered,
)

_NAME = re.compile(r"(\d+)(?:\.held_([\w-]+))?(?:\.rows_(\d+)_bytes_(\d{1,10}))?\.spool")


class Segment:
    """The name of a full, untouched file tells its size, so a start need not read a backlog."""

    __slots__ = ("_folder", "_name", "_saved", "hold", "number", "rows", "settled", "size")

    def __init__(self, folder: Path, number: int, hold: str) -> None:
        self.number = number
        self.hold = hold
        """Empty for samples that can be sent; else the label under which they wait for a time."""
        self.size = 0
        self.rows = 0
        """How many are not settled."""
        self.settled: list[Range] = []
        self._saved = True
        self._folder = folder
        self._name = self._file_name(counted=False)

    @classmethod
    def from_file(cls, path: Path) -> "Segment | None":
        if not (match := _NAME.fullmatch(path.name)):
            return None
        segment = cls(path.parent, int(match[1]), match[2] or "")
        segment._name, segment.rows = path.name, int(match[3] or 0)
        segment.size = max(path.lstat().st_size, int(match[4] or 0))
        return segment

    @property
    def path(self) -> Path:
        return self._folder / self._name

    @property
    def is_counted(self) -> bool:
        return ".rows_" in self._name

    @property
    def is_settled(self) -> bool:
        return not self.unsettled()

    def unsettled(self, start: int = 0, without: Iterable[Range] = ()) -> list[Range]:
        return uncovered((start, self.size), [*self.settled, *without])

    def records(self, within: Range) -> Iterator[Record]:
        return scan(self.read(within), within[0])

    def unsettled_records(self) -> list[Record]:
        return [record for gap in self.unsettled() for record in self.records(gap)]

    def recover(self) -> int:
        """Read what an earlier run left. Returns the end of its latest sample's time."""
        records = list(self.records((0, self.size)))
        for record in records:
            if record.kind == Kind.SETTLED:
                self.settled = join_ranges(
                    [*self.settled, *record.settled_ranges, (record.start, record.end)]
                )
        self.recount()
        return max((record.end_ms for record in records), default=0)

    def recount(self) -> int:
        """Returns how many rows have gone missing."""
        before, self.rows = self.rows, sum(record.rows for record in self.unsettled_records())
        return before - self.rows

    def append(self, data: bytes, rows: int) -> None:
        """Progress is noted in the same write, where it costs the disk nothing."""
        note = b"" if self._saved else settled_record(self.settled)
        self.write(note + data)
        self.settled = join_ranges([*self.settled, (self.size, self.size + len(note))])
        self.size += len(note) + len(data)
        self.rows += rows
        self._saved = True

    def settle(self, within: Range, rows: int = 0) -> None:
        self.settled = join_ranges([*self.settled, within])
        self.rows = max(0, self.rows - rows)
        self._saved = False

    def save_progress(self) -> None:
        """A failure only means that some samples are sent twice after a restart."""
        with suppress(OSError):
            self._rename(self._file_name(counted=not self.settled))
            if not self._saved:
                self.append(b"", 0)

    def read(self, within: Range) -> bytes:
        start, end = within
        with self.path.open("rb", buffering=0) as file:
            # A file that has shrunk reads as damage.
            return os.pread(file.fileno(), end - start, start).ljust(end - start, b"\0")

    def write(self, data: bytes) -> None:
        if not self.size:
            self._folder.mkdir(exist_ok=True)
        descriptor = os.open(self.path, os.O_WRONLY | (0 if self.size else os.O_CREAT), 0o644)
        try:
            written = 0
            while written < len(data):
                written += os.pwrite(descriptor, data[written:], self.size + written)
            os.fsync(descriptor)
            if not self.size:
                sync_folder(self._folder)
        except OSError:
            with suppress(OSError):
                os.ftruncate(descriptor, self.size)
            raise
        finally:
            os.close(descriptor)

    def delete(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def _rename(self, name: str) -> None:
        if name != self._name:
            self.path.rename(self._folder / name)
            self._name = name

    def _file_name(self, *, counted: bool) -> str:
        hold = f".held_{self.hold}" if self.hold else ""
        count = f".rows_{self.rows}_bytes_{self.size}" if counted else ""
        return f"{self.number:010d}{hold}{count}.spool"


class MemorySegment(Segment):
    """Stands in for a file while the disk refuses writes, so that samples can still be sent."""

    __slots__ = ("_data",)

    def __init__(self, folder: Path, number: int, hold: str) -> None:
        super().__init__(folder, number, hold)
        self._data = bytearray()

    def read(self, within: Range) -> bytes:
        return bytes(self._data[slice(*within)])

    def write(self, data: bytes) -> None:
        self._data += data

    def save_progress(self) -> None:
        pass

    def delete(self) -> None:
        self._data.clear()
