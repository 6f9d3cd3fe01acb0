"""The power check of ISO 24194: does a field deliver what its certificate promises?

Every hour is judged within its day, so a check over any period is a sum over its days.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from roofwatch_analytics.bins import Bins
from roofwatch_analytics.signals import Floats, Signal, divide
from roofwatch_analytics.subjects import Intervals, Missing, lacking, quotient
from roofwatch_analytics.thermal import model
from roofwatch_analytics.thermal.model import BEAM_SHARE, Conditions
from roofwatch_analytics.thermal.rates import smoothed_rate
from roofwatch_analytics.thermal.state import State, beam_is_measured, model_needs
from roofwatch_core.site import Site
from roofwatch_core.site.certificate import Certificate
from roofwatch_core.site.collectors import Collector
from roofwatch_core.times import HOUR_MS

MIN_GLOBAL_W_M2 = 800
MIN_DIRECT_W_M2 = 600
MIN_TEMP_AIR_C = 5
MAX_WIND_M_S = 10
MAX_RATE_K_H = 5
MAX_AOI = 80
MIN_SHARE_OF_HOUR = 0.9
RULES = ("incomplete", "shade", "incidence", "cold", "wind", "standstill", "unsteady")
"""Why a sunny hour may be left out."""

_MEANS = ("power", "direct", "diffuse", "modifier", "temp_air", "temp_mean", "rate", "pumping")


def why_no_check(site: Site, collector: Collector, interval_ms: int) -> Missing | None:
    certificate = collector.datasheet.certificate
    if not collector.datasheet.glazed:
        return Missing("ISO 24194 is for glazed collectors; see heat_ratio")
    needs = model_needs(site, collector) | {"certificate": certificate}
    if certificate and certificate.needs_wind:
        needs["wind_speed"] = collector.weather.wind_speed
    if missing := lacking(**needs):
        return missing
    return (
        Missing("needs an analysis interval that divides an hour")
        if HOUR_MS % interval_ms
        else None
    )


@dataclass(frozen=True)
class PowerCheck:
    collector: Collector
    certificate: Certificate

    @property
    def formula(self) -> int:
        return self.collector.power_check.formula or 1 + beam_is_measured(self.collector)

    def intervals(self, state: State, bins: Bins) -> dict[str, Floats]:
        weather = state.weather
        direct, diffuse = weather.poa_direct, weather.poa_diffuse
        if self.formula == 1:
            direct, diffuse = BEAM_SHARE * state.poa_global, (1 - BEAM_SHARE) * state.poa_global
        modifier = model.beam_modifier(self.certificate, weather.aoi)
        rate = smoothed_rate(state.temp_mean, state.base)
        values = (state.power_w_m2, direct, diffuse, modifier, weather.temp_air, state.temp_mean)
        columns = dict(zip(_MEANS, (*values, rate, state.pumping), strict=True))
        columns["shaded"] = state.shaded
        if self.certificate.needs_longwave:
            columns["longwave"] = weather.net_longwave
        signals = {name: Signal(state.base, column) for name, column in columns.items()}
        fields = bins.paired("check", **signals) | {
            "check_wind": bins.mean(Signal(state.base, weather.wind_speed)),
            "check_aoi": bins.maximum(Signal(state.base, weather.aoi)),
        }
        # Nothing is kept of the night, which no hour of the check can touch.
        lit = fields["check_direct"] + fields["check_diffuse"] > 0
        lit &= fields["check_aoi"] < 90
        return {name: np.where(lit, field, np.nan) for name, field in fields.items()}

    def terms(self, intervals: Intervals, key: str) -> dict[str, Floats]:
        """An hour's amounts stand at its first interval."""
        hour_ms = intervals.starts_ms - (intervals.starts_ms - intervals.day_ms) % HOUR_MS
        is_first = np.diff(hour_ms, prepend=-1) != 0
        firsts, hour = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        seconds = np.nan_to_num(intervals[f"{key}.check_s"])

        def mean(name: str) -> Floats:
            values = intervals[f"{key}.check_{name}"]
            weights = seconds * ~np.isnan(values)
            total = np.bincount(hour, np.nan_to_num(values) * weights, len(firsts))
            return divide(
                total.astype(float), np.bincount(hour, weights, len(firsts)).astype(float)
            )

        means = {name: mean(name) for name in (*_MEANS, "shaded", "wind", "longwave")}
        means["seconds"] = np.bincount(hour, seconds, len(firsts)).astype(float)
        means["aoi"] = np.fmax.reduceat(intervals[f"{key}.check_aoi"], firsts)
        terms = {}
        for name, amounts in self._judged(means).items():
            terms[f"sum_check_{name}"] = np.full(len(hour), np.nan)
            terms[f"sum_check_{name}"][firsts] = amounts
        return terms

    def result(self, terms: Mapping[str, float]) -> dict[str, Any]:
        hours, measured, estimated = (
            terms.get(f"sum_check_{name}", 0.0) for name in ("hours", "measured", "estimated")
        )
        rules, no_hours = self.collector.power_check, "no hour meets the check's conditions"
        ratio = quotient(measured, estimated, "no power is expected" if hours else no_hours)
        passed: bool | Missing = Missing(f"needs {rules.min_hours} hours, and has {hours:.0f}")
        if hours >= rules.min_hours:
            passed = ratio if isinstance(ratio, Missing) else ratio >= rules.safety_factor
        return {
            "formula": self.formula,
            "hours": round(hours),
            "measured_w_m2": quotient(measured, hours, no_hours),
            "estimated_w_m2": quotient(estimated, hours, no_hours),
            "ratio": ratio,
            "safety_factor": rules.safety_factor,
            "ratio_with_safety": ratio
            if isinstance(ratio, Missing)
            else ratio / rules.safety_factor,
            "passed": passed,
            "hours_left_out": {r: round(terms.get(f"sum_check_{r}_hours", 0)) for r in RULES},
        }

    def _judged(self, hour: Mapping[str, Floats]) -> dict[str, Floats]:
        if self.formula == 1:
            kept = hour["direct"] + hour["diffuse"] >= MIN_GLOBAL_W_M2
        else:
            kept = hour["direct"] >= MIN_DIRECT_W_M2
        passes = (
            hour["seconds"] >= MIN_SHARE_OF_HOUR * 3600,
            hour["shaded"] == 0,
            hour["aoi"] <= MAX_AOI,
            hour["temp_air"] >= MIN_TEMP_AIR_C,
            (hour["wind"] <= MAX_WIND_M_S) | (not self.collector.weather.wind_speed),
            hour["pumping"] >= MIN_SHARE_OF_HOUR,
            np.abs(hour["rate"]) * 3600 <= MAX_RATE_K_H,
        )
        amounts = {}
        for rule, passed in zip(RULES, passes, strict=True):
            amounts[f"{rule}_hours"] = np.where(kept & ~passed, 1.0, np.nan)
            kept = kept & passed
        # The hour's mean modifier stands in for that of one angle.
        weather = Conditions(
            hour["direct"], hour["diffuse"], 0.0, hour["temp_air"], hour["wind"], hour["longwave"]
        )
        estimated = model.useful_power(self.certificate, weather, hour["temp_mean"], hour["rate"])
        missed = model.beam_modifier(self.certificate, 0.0) - hour["modifier"]
        estimated -= self.certificate.eta0b * missed * hour["direct"]
        found = {"hours": 1.0, "measured": hour["power"], "estimated": estimated}
        return amounts | {name: np.where(kept, value, np.nan) for name, value in found.items()}
