"""Randomness without state, so that any stretch of time can be made again on its own."""

import math
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from zlib import crc32

_MASK = 2**64 - 1
_QUANTILES = 4096


def stream(seed: int, name: str) -> int:
    """The key of one independent sequence of random numbers."""
    return scramble(crc32(name.encode()), seed)


def scramble(key: int, index: int) -> int:
    """64 random bits: the SplitMix64 generator, entered at any index."""
    bits = (key + index * 0x9E3779B97F4A7C15) & _MASK
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & _MASK
    return bits ^ (bits >> 31)


def uniform(key: int, index: int) -> float:
    return scramble(key, index) / (_MASK + 1)


def white(draws: Sequence[int], key: int) -> list[float]:
    """Standard normal values. One list of `scramble` draws serves many keys, which saves time."""
    quantiles, multiplier = _normal_quantiles(), key | 1
    return [quantiles[(bits * multiplier >> 52) % _QUANTILES] for bits in draws]


def smooth(key: int, times_ms: range, scales: Sequence[tuple[int, float]]) -> list[float]:
    """A wandering signal around zero: a sum of (time scale in ms, amplitude) parts."""
    total = [0.0] * len(times_ms)
    for period_ms, amplitude in scales:
        part = scramble(key, period_ms)
        # The shift keeps the turning points of different parts from falling together.
        shift_ms = part % period_ms
        first, last = ((times_ms[end] + shift_ms) // period_ms for end in (0, -1))
        draws = [scramble(part, index) for index in range(first, last + 2)]
        levels = [amplitude * level for level in white(draws, 1)]
        origin_ms = first * period_ms - shift_ms
        for row, time_ms in enumerate(times_ms):
            index, into_ms = divmod(time_ms - origin_ms, period_ms)
            level = levels[index]
            total[row] += level + (levels[index + 1] - level) * into_ms / period_ms
    return total


def flicker(raw: Sequence[float], reach: Sequence[float]) -> list[float]:
    """Turn noise into swings that sum to zero, stay within ±`reach` and fade out at both ends.

    Added to an interval, they change neither its mean nor its joins with its neighbours.
    """
    count = len(raw)
    weights = [limit * min(1.0, row / 4, (count - 1 - row) / 4) for row, limit in enumerate(reach)]
    if not any(weights):
        return [0.0] * count
    edged = [math.tanh(value) for value in raw]
    centre = sum(w * value for w, value in zip(weights, edged, strict=True)) / sum(weights)
    return [
        w * (value - centre) / (1 + abs(centre)) for w, value in zip(weights, edged, strict=True)
    ]


@cache
def _normal_quantiles() -> list[float]:
    normal = NormalDist()
    return [normal.inv_cdf((rank + 0.5) / _QUANTILES) for rank in range(_QUANTILES)]
