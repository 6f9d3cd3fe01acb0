"""Reading the time of many rows at once."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roofwatch_core.times import ALL_TIME, DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from roofwatch_ingest.files import arrow
from roofwatch_ingest.files.stamp_shapes import Digits, Shape, TimeOfDay, shape_of
from roofwatch_ingest.files.text import decode

UNKNOWN = np.iinfo(np.int64).min
"""In place of a time that cannot be read, or of an offset that is not stated."""

Times = NDArray[np.int64]
_Pick = Callable[[Digits], NDArray[np.int32]]

_EXCEL_EPOCH_MS = -25_569 * DAY_MS
_FIRST_YEAR, _YEARS = 1970, 230
_MONTH_STARTS = np.arange(_YEARS * 12 + 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)


@dataclass(frozen=True)
class TimeColumns:
    """Where a row's time stands, and how it is written."""

    texts: tuple[int, ...] = ()
    separators: tuple[bytes, ...] = ()
    """What joins the text columns into one stamp."""
    numbers: tuple[tuple[int, float], ...] = ()
    """Columns whose number is added, each with the milliseconds that one of it stands for."""
    hhmm: int | None = None
    """The one of those columns that writes 905 for five past nine."""
    ending: bytes = b""
    """What completes a bare year or time of day to a stamp."""
    shift_ms: int = 0
    offset_ms: int | None = None
    """The clock's offset from UTC, where the header or the kind of number states it."""

    @classmethod
    def excel(cls, column: int, time_of_day: int | None = None) -> "TimeColumns":
        days = cls(numbers=((column, DAY_MS),), shift_ms=_EXCEL_EPOCH_MS)
        if time_of_day is None:
            return days
        return replace(days, texts=(time_of_day,), ending=b" 1970-01-01")

    @property
    def indexes(self) -> list[int]:
        return [*self.texts, *(index for index, _ in self.numbers)]

    def read(
        self,
        texts: Mapping[int, arrow.Cells],
        numbers: Mapping[int, NDArray[np.float64]],
        order: str | None,
        encoding: str,
    ) -> tuple[Times, Times | None]:
        """The time that the clock shows and, if any row states it, its offset from UTC."""
        clock: Any = 0
        offsets = None
        if self.texts:
            columns = [texts[index] for index in self.texts]
            cells = arrow.joined(columns, self.separators) if self.separators else columns[0]
            cells = arrow.followed_by(cells, self.ending) if self.ending else cells
            clock, offsets = read_stamps(cells, order, encoding)
        if not self.numbers and not self.shift_ms:
            return clock, self._with_stated(offsets, len(clock))
        with np.errstate(all="ignore"):
            added: Any = 0.0
            for index, size in self.numbers:
                values = numbers[index]
                if index == self.hhmm:
                    hours, minutes = np.divmod(values, 100)
                    is_time = (values >= 0) & (values <= 2400) & (minutes < 60)
                    values = np.where(is_time, hours * 60 + minutes, np.nan)
                is_fraction = index != self.indexes[0] and size < SECOND_MS
                added += (np.nan_to_num(values) if is_fraction else values) * size
            if any(size >= HOUR_MS for _, size in self.numbers):
                # A fraction of a day is rarely written with enough digits for milliseconds.
                added = np.round(added / SECOND_MS) * SECOND_MS
            total = np.round(clock + added + self.shift_ms)
            known = (total >= ALL_TIME.start_ms) & (total < ALL_TIME.end_ms)
            clock = np.where(known, total, UNKNOWN).astype(np.int64)
        return clock, self._with_stated(offsets, len(clock))

    def _with_stated(self, offsets: Times | None, rows: int) -> Times | None:
        if self.offset_ms is None:
            return offsets
        stated = np.full(rows, self.offset_ms)
        return stated if offsets is None else np.where(offsets == UNKNOWN, stated, offsets)


def read_stamps(cells: arrow.Cells, order: str | None, encoding: str) -> tuple[Times, Times | None]:
    clock = np.full(len(cells), UNKNOWN)
    offsets = None
    for shape, rows, pick in _by_shape(cells, encoding):
        date = shape.dates.get("") or shape.dates.get(order or "")
        if not date:
            continue
        days, valid_date = _days(date, shape.named_month, pick)
        time_ms, valid_time = _time_of_day(shape.time, pick)
        if (time := shape.time).zone_hours is not None:
            valid_time &= (pick(time.offset_hours) <= 14) & (pick(time.offset_minutes) < 60)
            offsets = np.full(len(cells), UNKNOWN) if offsets is None else offsets
            offset_ms = pick(time.offset_hours) * HOUR_MS + pick(time.offset_minutes) * MINUTE_MS
            offsets[rows] = time.zone_hours * HOUR_MS + time.offset_sign * offset_ms
        clock[rows] = np.where(valid_date & valid_time, days * DAY_MS + time_ms, UNKNOWN)
    return clock, offsets


def _by_shape(cells: arrow.Cells, encoding: str) -> Iterator[tuple[Shape, Any, _Pick]]:
    if not len(cells):
        return
    starts, content = arrow.parts(cells)
    values = content - np.uint8(ord("0"))
    masked = content - values * (values < 10)
    width = int(starts[1])
    groups: list[tuple[bytes, Any]]
    if (np.diff(starts) == width).all() and np.array_equal(
        masked[width:], masked[: -width or None]
    ):
        groups = [(masked[:width].tobytes(), slice(None))]
    else:
        shapes, places = arrow.distinct(arrow.cells_from(starts, masked))
        by_place = np.argsort(places, kind="stable")
        rows_of = np.split(by_place, np.cumsum(np.bincount(places))[:-1])
        groups = list(zip(shapes, rows_of, strict=True))
    for text, rows in groups:
        if shape := shape_of(decode(text, encoding)):
            if isinstance(rows, slice):
                matrix = values.reshape(-1, width)
            else:
                matrix = values[starts[rows, None] + np.arange(len(text))]
            yield shape, rows, _picker(matrix, [n for n, byte in enumerate(text) if byte == 48])


def _picker(matrix: NDArray[np.uint8], positions: list[int]) -> _Pick:
    def pick(digits: Digits) -> NDArray[np.int32]:
        number = np.zeros(len(matrix), np.int32)
        for digit in digits:
            number *= 10
            number += matrix[:, positions[digit]]
        return number

    return pick


def _days(
    date: tuple[Digits, Digits, Digits], named_month: int, pick: _Pick
) -> tuple[Times, NDArray[np.bool_]]:
    year, month, day = pick(date[0]), pick(date[1]) + named_month, pick(date[2]) + (not date[2])
    if len(date[0]) == 2:
        year += np.where(year < 70, 2000, 1900).astype(np.int32)
    index = (year - _FIRST_YEAR) * 12 + month - 1
    valid = (month >= 1) & (month <= 12) & (index >= 0) & (index < _YEARS * 12) & (day >= 1)
    valid &= day <= _MONTH_LENGTHS.take(index, mode="clip")
    return _MONTH_STARTS.take(index, mode="clip") + (day - 1), valid


def _time_of_day(time: TimeOfDay, pick: _Pick) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    hour, minute, second = pick(time.hour), pick(time.minute), pick(time.second)
    valid = (minute < 60) & (second <= 60)
    if time.afternoon is not None:
        valid &= (hour <= 12) | time.afternoon
        hour = np.where(hour <= 12, hour % 12 + 12 * time.afternoon, hour)
    time_ms = hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS
    if time.fraction:
        time_ms += (pick(time.fraction) * 10 ** (4 - len(time.fraction)) + 5) // 10
    return time_ms, valid & (time_ms <= DAY_MS)


def half_day_turn(clock_ms: Times) -> int | None:
    """The row at which a 12-hour clock that has lost its AM and PM gives itself away."""
    back = np.flatnonzero(clock_ms[1:] < clock_ms[:-1])
    if not len(back) or len(back) * 2 > len(clock_ms):
        return None
    days, hours = np.divmod(clock_ms // HOUR_MS, 24)
    turns = back[(hours[back] == 12) & (hours[back + 1] == 1) & (days[back] == days[back + 1])]
    return int(turns[0]) + 1 if len(turns) and hours.min() >= 1 and hours.max() <= 12 else None


def usual_step_ms(times_ms: Times) -> int | None:
    """The time between most rows, in whichever order they stand."""
    steps = np.diff(np.sort(times_ms))
    steps = steps[steps > 0]
    if not len(steps):
        return None
    middle = (len(steps) - 1) // 2
    return int(np.partition(steps, middle)[middle])
