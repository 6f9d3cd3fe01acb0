"""The samples of a collector test as block means, and the choice of the blocks to fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from roofwatch_analytics.thermal.regression import regressors
from roofwatch_analytics.thermal.state import State
from roofwatch_core.site.collectors import FitRules

MAX_AOI = 70
"""Beyond this angle b0 no longer describes a collector."""
_LEAST_COVERED_SHARE = 0.9


def block_means(state: State, block_ms: int, terms: Sequence[str]) -> pd.DataFrame:
    """One row for each block of the clock in which the pump ran, indexed by its start in ms.

    Regressors are formed per sample and then averaged, since the model is linear only in them.
    """
    weather, pumping, base = state.weather, state.pumping, state.base
    temp_mean, rate_k_s = state.temp_mean, state.running_rate_k_s
    by_term = regressors(weather, temp_mean, rate_k_s)
    needed = {term: by_term[term] for term in terms} | {
        "power_w_m2": state.power_w_m2,
        "shaded": state.shaded,
    }
    described = {
        "poa_global": weather.poa_direct + weather.poa_diffuse,
        "poa_direct": weather.poa_direct,
        "poa_diffuse": weather.poa_diffuse,
        "aoi": weather.aoi,
        "wind_speed": weather.wind_speed,
        "temp_in": state.of(state.loop.temp_in),
        "excess_k": temp_mean - weather.temp_air,
        "rate_k_s": rate_k_s,
        "mass_flow": state.of(state.loop.mass_flow),
    }
    valid = ~np.isnan(sum(needed.values()))
    starts_ms = base.middle_ms // block_ms * block_ms
    groups = pd.DataFrame(needed | described)[valid].groupby(starts_ms[valid])
    means = groups.mean()
    extremes = ["temp_in", "mass_flow", "aoi"]
    highest, lowest = groups[extremes].max(), groups[extremes].min()
    swing = np.maximum(highest - means[extremes], means[extremes] - lowest)
    blocks = means.assign(
        max_aoi=highest["aoi"],
        inlet_swing_k=swing["temp_in"],
        flow_swing_pct=100 * swing["mass_flow"] / means["mass_flow"],
        covered=pd.Series(base.duration_ms[valid]).groupby(starts_ms[valid]).sum() / block_ms,
    ).reindex(np.unique(starts_ms[pumping == 1]))
    blocks.loc[blocks.index.isin(starts_ms[pumping < 1]), "covered"] = 0
    return blocks


def select_blocks(
    blocks: pd.DataFrame, rules: FitRules, is_rig: bool
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The usable blocks, and how many each rule took out, in the order of the rules."""
    passes = {
        "incomplete, or the pump stopped": blocks["covered"] >= _LEAST_COVERED_SHARE,
        "shaded": blocks["shaded"] == 0,
        f"below {rules.min_irradiance_w_m2:g} W/m²": (
            blocks["poa_global"] >= rules.min_irradiance_w_m2
        ),
        f"incidence above {MAX_AOI}°": blocks["max_aoi"] <= MAX_AOI,
    }
    if is_rig:
        passes |= {
            f"inlet not within ±{rules.inlet_tolerance_k:g} K": (
                blocks["inlet_swing_k"] <= rules.inlet_tolerance_k
            ),
            f"flow not within ±{rules.flow_tolerance_pct:g}%": (
                blocks["flow_swing_pct"] <= rules.flow_tolerance_pct
            ),
        }
    kept = np.ones(len(blocks), bool)
    left_out = {}
    for reason, passed in passes.items():
        if count := int((kept & ~passed).sum()):
            left_out[reason] = count
        kept &= passed.to_numpy()
    return blocks[kept], left_out
