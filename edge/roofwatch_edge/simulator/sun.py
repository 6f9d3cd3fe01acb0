"""The sun over the simulated roof, and what a clear sky lets through."""

import math

from roofwatch_core.times import DAY_MS

LATITUDE = 50.8
LONGITUDE = 3.3
TILT = 35.0
AZIMUTH = 180.0

_J2000_MS = 946_728_000_000
_LATITUDE = math.radians(LATITUDE)
# A plane that faces south lies parallel to the ground of a place nearer the equator.
_ROOF_LATITUDE = math.radians(LATITUDE - TILT)


def sun_cosines(time_ms: int) -> tuple[float, float]:
    """The cosines of the sun's zenith angle and of its angle of incidence on the roof.

    These are the Astronomical Almanac's low-precision formulae, without refraction.
    """
    days = (time_ms - _J2000_MS) / DAY_MS
    anomaly = math.radians(357.528 + 0.9856003 * days)
    ecliptic = math.radians(
        280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    )
    obliquity = math.radians(23.439 - 4e-7 * days)
    sidereal = math.radians(280.46062 + 360.98564737 * days + LONGITUDE)
    sin_ecliptic = math.sin(ecliptic)
    polar = math.sin(obliquity) * sin_ecliptic
    meridian = math.cos(sidereal) * math.cos(ecliptic)
    meridian += math.sin(sidereal) * math.cos(obliquity) * sin_ecliptic
    return (
        math.sin(_LATITUDE) * polar + math.cos(_LATITUDE) * meridian,
        math.sin(_ROOF_LATITUDE) * polar + math.cos(_ROOF_LATITUDE) * meridian,
    )


def clear_sky(cos_zenith: float) -> tuple[float, float]:
    """Global horizontal (Haurwitz) and direct normal (Meinel) irradiance in W/m²."""
    if cos_zenith <= 0:
        return 0.0, 0.0
    ghi = 1098 * cos_zenith * math.exp(-0.059 / cos_zenith)
    dni = 1353 * math.pow(0.7, math.pow(cos_zenith, -0.678))
    return ghi, min(dni, ghi / cos_zenith)
