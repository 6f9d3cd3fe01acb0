"""Stagnation events, and the exposure that a durability test counts. Both stay within a day."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from roofwatch_analytics.signals import Floats, Mask
from roofwatch_analytics.subjects import Intervals
from roofwatch_core.site.collectors import ExposureRules

STAGNATION_IRRADIANCE_W_M2 = 600
STAGNATION_EVENT_S = 30 * 60


def stagnating(
    pumping: Floats, poa_global: Floats, shaded: Floats, temp_hottest: Floats, limit_c: float
) -> Mask:
    """The pump stands while the sun is strong, or the collector is hot."""
    in_strong_sun = (poa_global >= STAGNATION_IRRADIANCE_W_M2) & (shaded == 0)
    return np.asarray((pumping == 0) & (in_strong_sun | (temp_hottest >= limit_c)))


def spell_sums(intervals: Intervals, member: Mask, amounts: Floats) -> Floats:
    """The sum over each unbroken run of member intervals, at its first interval; else NaN."""
    starts_ms = intervals.starts_ms
    continues = np.zeros(len(member), bool)
    continues[1:] = member[:-1] & (starts_ms[1:] == intervals.ends_ms[:-1])
    return _sums_from(member & ~(continues & (starts_ms != intervals.day_ms)), amounts * member)


def stagnation_terms(intervals: Intervals, pump_s: Floats, stagnant_s: Floats) -> dict[str, Floats]:
    """An event is one standstill with half an hour of stagnation, whatever clouds lie between."""
    standstill = (pump_s == 0) | (stagnant_s > 0)
    seconds = spell_sums(intervals, standstill, stagnant_s)
    is_event = seconds >= STAGNATION_EVENT_S
    return {
        "sum_stagnation_events": np.where(is_event, 1.0, np.nan),
        "sum_stagnation_s": np.where(is_event, seconds, np.nan),
    }


def exposure_terms(
    intervals: Intervals, rules: ExposureRules, poa: Floats, seconds: Floats, temp_air: Floats
) -> dict[str, Floats]:
    """`temp_air` is NaN where it is unknown, and such an interval does not count."""
    day_mj_m2 = _sums_from(np.diff(intervals.day_ms, prepend=-1) != 0, poa * seconds / 1e6)
    sunny = (poa > rules.irradiance_w_m2) & (temp_air > rules.temp_air_c)
    spell_s = spell_sums(intervals, sunny, seconds)
    return {
        "sum_days": np.where(day_mj_m2 > 0, 1.0, np.nan),
        "sum_sunny_days": np.where(day_mj_m2 > rules.day_mj_m2, 1.0, np.nan),
        "sum_spell_s": np.where(spell_s * 1000 >= rules.spell_ms, spell_s, np.nan),
    }


def exposure(terms: Mapping[str, float], rules: ExposureRules) -> dict[str, Any]:
    sunny_days, spell_hours = terms.get("sum_sunny_days", 0), terms.get("sum_spell_s", 0) / 3600
    return {
        "days": round(terms.get("sum_days", 0)),
        "irradiation_mj_m2": terms.get("sum_irradiation", 0) / 1e6,
        "sunny_days": round(sunny_days),
        "sunny_hours": terms.get("sum_sunny_s", 0) / 3600,
        "spell_hours": spell_hours,
        "reached": sunny_days >= rules.min_days and spell_hours >= rules.min_hours,
    }


def _sums_from(is_first: Mask, amounts: Floats) -> Floats:
    sums = np.full(len(amounts), np.nan)
    sums[is_first] = np.add.reduceat(np.nan_to_num(amounts), np.flatnonzero(is_first))
    return sums
