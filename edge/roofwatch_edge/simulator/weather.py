"""Belgian weather on the simulated roof.

The slow weather is drawn every ten minutes and runs straight between those moments. Passing
clouds and gusts come on top, and cancel within each such cell. A cell's mean is therefore known
without drawing its detail, which makes a year of history cheap.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from operator import add
from typing import NamedTuple

from roofwatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, Span
from roofwatch_edge.simulator.noise import flicker, smooth, stream
from roofwatch_edge.simulator.sun import TILT, clear_sky, sun_cosines

CELL_MS = 10 * MINUTE_MS
DETAIL_MS = 5 * SECOND_MS
YEAR_MS = 365.2422 * DAY_MS

_SKY_VIEW = (1 + math.cos(math.radians(TILT))) / 2
_ALBEDO = 0.2
_PREVAILING_WIND_DEG = 225
# January to December. Set so that the mean year has the irradiation that PVGIS gives for the roof.
_MONTHLY_CLEARNESS = (-0.49, -0.13, -0.42, -0.04, -0.07, -0.14, 0.02, 0, -0.2, -0.14, -0.27, -0.66)

# Pairs of time scale and amplitude.
_FRONTS = ((2 * DAY_MS, 0.6), (14 * HOUR_MS, 0.7))
_CLOUD_FIELDS = ((3 * HOUR_MS, 0.4), (25 * MINUTE_MS, 0.3))
_CLOUD_EDGES = ((150 * SECOND_MS, 2.5), (40 * SECOND_MS, 1.2), (10 * SECOND_MS, 0.4))
_AIR_MASSES_K = ((4 * DAY_MS, 3.0), (17 * HOUR_MS, 1.2), (50 * MINUTE_MS, 0.25))
_WIND_SYSTEMS = ((40 * HOUR_MS, 0.42), (7 * HOUR_MS, 0.26), (40 * MINUTE_MS, 0.12))
_WIND_TURNS_DEG = ((2 * DAY_MS, 85.0), (3 * HOUR_MS, 15.0))
_GUSTS = ((60 * SECOND_MS, 0.6), (10 * SECOND_MS, 0.7))


class Weather(NamedTuple):
    """Columns of means over consecutive steps. Irradiance is in the plane of the roof."""

    start_ms: list[int]
    duration_s: list[float]
    cos_incidence: list[float]
    poa_direct: list[float]
    poa_diffuse: list[float]
    cloud_cover: list[float]
    temp_air: list[float]
    wind_speed: list[float]
    wind_direction: list[float]
    """In degrees, and not wrapped at north, so that it can be averaged."""
    cell_poa_global: list[float]
    cell_temp_air: list[float]
    """The means of the step's whole cell, which a slow controller acts on."""

    @property
    def poa_global(self) -> list[float]:
        return _sums(self.poa_direct, self.poa_diffuse)

    @property
    def poa_net_longwave(self) -> list[float]:
        """Long-wave irradiance less that of a black body at air temperature."""
        return [
            -_SKY_VIEW * (0.24 - 0.21 * cover) * black_body(temp)
            for cover, temp in zip(self.cloud_cover, self.temp_air, strict=True)
        ]

    def followed_by(self, later: "Weather") -> "Weather":
        return Weather._make(map(add, self, later))


class _Moments(NamedTuple):
    """The slow weather at single moments."""

    ghi: Sequence[float]
    dhi: Sequence[float]
    cos_incidence: Sequence[float]
    poa_direct: Sequence[float]
    poa_diffuse: Sequence[float]
    cloud_cover: Sequence[float]
    temp_air: Sequence[float]
    wind_speed: Sequence[float]
    wind_direction: Sequence[float]


def black_body(temp: float) -> float:
    return 5.670374e-8 * (temp + 273.15) ** 4


def seasonal_temp_air(time_ms: int) -> float:
    return 10.8 - 7.3 * math.cos(math.tau * (time_ms - 22 * DAY_MS) / YEAR_MS)


def cell_weather(seed: int, span: Span) -> Weather:
    """One step for each cell of a span that starts and ends on the bounds of cells."""
    means = [[(a + b) / 2 for a, b in pairwise(column)] for column in _slow_weather(seed, span)]
    cos_incidence, direct, diffuse, cover, temp_air, wind_speed, wind_direction = means
    starts = list(range(span.start_ms, span.end_ms, CELL_MS))
    return Weather(
        starts,
        [CELL_MS / SECOND_MS] * len(starts),
        *(cos_incidence, direct, diffuse, cover, temp_air, wind_speed, wind_direction),
        _sums(direct, diffuse),
        temp_air,
    )


def detailed_weather(seed: int, span: Span) -> Weather:
    """The same weather in short steps, with passing clouds and gusts."""
    times_ms = range(span.start_ms, span.end_ms, DETAIL_MS)
    steps = CELL_MS // DETAIL_MS
    shares = [(step + 0.5) / steps for step in range(steps)]
    cos_incidence, direct, diffuse, cover, temp_air, wind_speed, wind_direction = (
        [a + (b - a) * share for a, b in pairwise(column) for share in shares]
        for column in _slow_weather(seed, span)
    )

    def swinging(
        values: list[float], name: str, scales: Sequence[tuple[int, float]], reach: list[float]
    ) -> list[float]:
        raw = smooth(stream(seed, name), times_ms, scales)
        cells = (slice(row, row + steps) for row in range(0, len(raw), steps))
        return _sums(values, [swing for cell in cells for swing in flicker(raw[cell], reach[cell])])

    # The beam can fall to nothing, or rise to that of a clear sky, and no further.
    beam_reach = [
        beam if share >= 0.5 else beam * share / (1 - share)
        for beam, share in zip(direct, cover, strict=True)
    ]
    cells = cell_weather(seed, span)
    return Weather(
        list(times_ms),
        [DETAIL_MS / SECOND_MS] * len(times_ms),
        cos_incidence,
        swinging(direct, "cloud edges", _CLOUD_EDGES, beam_reach),
        diffuse,
        cover,
        temp_air,
        swinging(wind_speed, "gusts", _GUSTS, [0.55 * speed for speed in wind_speed]),
        swinging(wind_direction, "eddies", _GUSTS, [25.0] * len(times_ms)),
        [mean for mean in cells.cell_poa_global for _ in shares],
        [mean for mean in cells.cell_temp_air for _ in shares],
    )


def station_weather(seed: int, times_ms: range) -> dict[str, Sequence[float]]:
    """The slow weather as a weather station gives it, for a roof that faces any way."""
    moments = _moments(seed, times_ms)
    return {name: getattr(moments, name) for name in ("ghi", "dhi", "temp_air", "wind_speed")}


def _slow_weather(seed: int, span: Span) -> Sequence[Sequence[float]]:
    """What the roof meets at the bounds of cells."""
    _ghi, _dhi, *on_roof = _moments(seed, range(span.start_ms, span.end_ms + 1, CELL_MS))
    return on_roof


def _moments(seed: int, times_ms: range) -> _Moments:
    rows = map(
        _moment,
        times_ms,
        smooth(stream(seed, "fronts"), times_ms, _FRONTS),
        smooth(stream(seed, "cloud fields"), times_ms, _CLOUD_FIELDS),
        smooth(stream(seed, "air masses"), times_ms, _AIR_MASSES_K),
        smooth(stream(seed, "wind systems"), times_ms, _WIND_SYSTEMS),
    )
    turns = smooth(stream(seed, "wind turns"), times_ms, _WIND_TURNS_DEG)
    directions = [_PREVAILING_WIND_DEG + turn for turn in turns]
    return _Moments._make([*zip(*rows, strict=True), directions])


def _moment(
    time_ms: int, front: float, cloud_field: float, air_mass_k: float, wind_system: float
) -> tuple[float, ...]:
    season = time_ms / YEAR_MS % 1
    front += _usual_clearness(season)
    cos_zenith, cos_incidence = sun_cosines(time_ms)
    cover, ghi, dni = _sky(front + cloud_field, cos_zenith)
    direct = dni * max(0.0, cos_incidence)
    dhi = ghi - dni * cos_zenith
    diffuse = dhi * _SKY_VIEW + ghi * _ALBEDO * (1 - _SKY_VIEW)

    summer = -math.cos(math.tau * season)
    afternoon = math.cos(math.tau * (time_ms % DAY_MS / DAY_MS - 0.6))
    daily_swing_k = (3.3 + 1.4 * summer) * (1 + 0.55 * math.tanh(front))
    temp_air = seasonal_temp_air(time_ms) + air_mass_k + daily_swing_k * afternoon
    wind_speed = (1.72 - 0.12 * summer + 0.12 * afternoon + wind_system) ** 2
    return ghi, dhi, cos_incidence, direct, diffuse, cover, temp_air, wind_speed


def _usual_clearness(season: float) -> float:
    month, into_month = divmod(12 * season - 0.5, 1)
    this, following = _MONTHLY_CLEARNESS[int(month)], _MONTHLY_CLEARNESS[(int(month) + 1) % 12]
    return this + (following - this) * into_month


def _sky(clearness: float, cos_zenith: float) -> tuple[float, float, float]:
    """Cloud cover, and global horizontal and direct normal irradiance."""
    cover = 0.0 if clearness > 0.6 else 1.0 if clearness < -0.4 else 0.6 - clearness
    clear_ghi, clear_dni = clear_sky(cos_zenith)
    cloud_transmittance = 0.08 + 0.42 / (1 + math.exp(-2 * clearness - 1.2))
    return cover, clear_ghi * (1 - cover + cover * cloud_transmittance), clear_dni * (1 - cover)


def _sums(first: Sequence[float], second: Sequence[float]) -> list[float]:
    return list(map(add, first, second))
