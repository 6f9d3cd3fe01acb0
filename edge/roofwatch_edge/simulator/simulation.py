"""A roof under its weather: the signals at any moment, and their means over any step."""

from collections.abc import Iterator, Sequence
from math import fsum

from roofwatch_core.times import DAY_MS, HOUR_MS, Span
from roofwatch_edge.simulator.noise import scramble, stream, white
from roofwatch_edge.simulator.roof import HEALTHY, Columns, Faults, Roof, during
from roofwatch_edge.simulator.weather import CELL_MS, DETAIL_MS, cell_weather, detailed_weather

DEFAULT_SEED = 1

# Time is simulated in fixed blocks, each from its own warm-up, so that no value depends on what
# was asked before. Long blocks start at midnight, when the roof is close to its steady state.
_LONG_BLOCK_MS = 4 * DAY_MS
_DETAILED_BLOCK_MS = HOUR_MS
_WARM_UP_MS = 3 * HOUR_MS
_DETAILED_WARM_UP_MS = 3 * CELL_MS


class Simulation:
    def __init__(self, roof: Roof, seed: int = DEFAULT_SEED, faults: Faults = HEALTHY) -> None:
        self._roof = roof
        self._seed = seed
        self._faults = faults
        self._latest_block: tuple[int, Columns] | None = None
        self._noise_keys = {name: stream(seed, f"sensor {name}") for name in roof.sensors}

    def readings_at(self, time_ms: int) -> dict[str, float]:
        """What each sensor reads at one moment."""
        readings = self._measured([time_ms], self._samples([time_ms]), mean=False)
        return {name: values[0] for name, values in readings.items()}

    def readings(self, span: Span, step_ms: int) -> Iterator[tuple[list[int], Columns]]:
        """The rows of `true_rows`, as the sensors give them."""
        for times_ms, columns in self.true_rows(span, step_ms):
            yield times_ms, self._measured(times_ms, columns, mean=step_ms >= DETAIL_MS)

    def true_rows(self, span: Span, step_ms: int) -> Iterator[tuple[list[int], Columns]]:
        """Start times and noise-free means of the whole steps in a span, a block at a time.

        Steps start on multiples of their length. Those under five seconds are plain samples.
        """
        in_cells = step_ms % CELL_MS == 0
        block_ms = _LONG_BLOCK_MS if in_cells else _DETAILED_BLOCK_MS
        if step_ms <= 0 or block_ms % step_ms or (step_ms > DETAIL_MS and step_ms % DETAIL_MS):
            raise ValueError(f"cannot simulate steps of {step_ms} ms; try 1 s, 1 min or 10 min")
        for block_start in range(span.start_ms // block_ms * block_ms, span.end_ms, block_ms):
            starts = range(block_start, block_start + block_ms, step_ms)
            lost = during(self._faults.logger_outage, starts)
            times_ms = [
                start
                for start, is_lost in zip(starts, lost, strict=True)
                if span.start_ms <= start <= span.end_ms - step_ms and not is_lost
            ]
            if not times_ms:
                continue
            if step_ms < DETAIL_MS:
                yield times_ms, self._samples(times_ms)
                continue
            block = self._cells(block_start) if in_cells else self._details(block_start)
            own_step_ms = CELL_MS if in_cells else DETAIL_MS
            rows = [(start - block_start) // own_step_ms + 1 for start in times_ms]
            yield times_ms, _means(block, rows, step_ms // own_step_ms)

    def _cells(self, start_ms: int) -> Columns:
        """A long block in cells, with one cell before it."""
        weather = cell_weather(self._seed, Span(start_ms - _WARM_UP_MS, start_ms + _LONG_BLOCK_MS))
        columns = self._roof.respond(self._seed, weather, self._faults)
        return _last(columns, _LONG_BLOCK_MS // CELL_MS + 1)

    def _details(self, start_ms: int) -> Columns:
        """A short block in detail, with one step before it."""
        if self._latest_block is None or self._latest_block[0] != start_ms:
            detail = Span(start_ms - _DETAILED_WARM_UP_MS, start_ms + _DETAILED_BLOCK_MS)
            before = cell_weather(self._seed, Span(detail.start_ms - _WARM_UP_MS, detail.start_ms))
            weather = before.followed_by(detailed_weather(self._seed, detail))
            columns = self._roof.respond(self._seed, weather, self._faults)
            self._latest_block = start_ms, _last(columns, _DETAILED_BLOCK_MS // DETAIL_MS + 1)
        return self._latest_block[1]

    def _samples(self, times_ms: Sequence[int]) -> Columns:
        """Values at moments of one short block, as sensors that take a step to respond see them."""
        start_ms = times_ms[0] // _DETAILED_BLOCK_MS * _DETAILED_BLOCK_MS
        places = [divmod(time_ms - start_ms, DETAIL_MS) for time_ms in times_ms]
        return {
            name: [
                values[row] + (values[row + 1] - values[row]) * into_ms / DETAIL_MS
                for row, into_ms in places
            ]
            for name, values in self._details(start_ms).items()
        }

    def _measured(self, times_ms: Sequence[int], columns: Columns, *, mean: bool) -> Columns:
        draws = [scramble(self._seed, time_ms) for time_ms in times_ms]
        return {
            name: sensor.read(columns[name], white(draws, self._noise_keys[name]), mean=mean)
            for name, sensor in self._roof.sensors.items()
        }


def _last(columns: Columns, count: int) -> Columns:
    return {name: values[-count:] for name, values in columns.items()}


def _means(columns: Columns, rows: Sequence[int], count: int) -> Columns:
    if count == 1:
        return {name: [values[row] for row in rows] for name, values in columns.items()}
    return {
        name: [fsum(values[row : row + count]) / count for row in rows]
        for name, values in columns.items()
    }
