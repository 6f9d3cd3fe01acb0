"""Whether a collector test has met all the conditions that it needs, and what is still missing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from roofwatch_core.site.collectors import Collector

MIN_DAYS = 4
MIN_BLOCKS = 3
"""A condition counts once this many blocks have it."""
LEVEL_MINUTES = 60
LEVEL_WIDTH_K = 2.0
CALM_M_S = 1.5
WINDY_M_S = 4.0
CLEAR_DIFFUSE_SHARE = 0.3
CLOUDY_DIFFUSE_SHARE = 0.5


@dataclass(frozen=True)
class Requirement:
    name: str
    met: bool
    needed: str
    found: str
    remedy: str


def check_sufficiency(
    blocks: pd.DataFrame, block_minutes: float, collector: Collector
) -> list[Requirement]:
    rules, glazed = collector.fit, collector.datasheet.glazed
    reach_k = rules.reach_k if rules.reach_k is not None else 60 if glazed else 15
    diffuse_pct = (100 * blocks["poa_diffuse"] / blocks["poa_global"]).rename("%")
    # Only a block with beam in it says anything about the beam's angle.
    aoi = blocks["aoi"][diffuse_pct < 100 * CLOUDY_DIFFUSE_SHARE].rename("°")
    excess, wind = blocks["excess_k"].rename(" K"), blocks["wind_speed"].rename(" m/s")
    rate = blocks["rate_k_s"].abs().rename(" K/s")
    days = blocks["day"].nunique()
    requirements = [
        Requirement("days", days >= MIN_DAYS, f"{MIN_DAYS} days", f"{days}", "test on more days"),
        _levels(blocks["temp_in"], block_minutes, reach_k, 4 if glazed else 3),
        _above("temperature", "fluid over air", excess, reach_k, "raise the inlet temperature"),
        _below("clear", "diffuse", diffuse_pct, 100 * CLEAR_DIFFUSE_SHARE, "wait for a clear sky"),
        _above("clouds", "diffuse", diffuse_pct, 100 * CLOUDY_DIFFUSE_SHARE, "wait for clouds"),
        _below("low angles", "incidence", aoi, rules.low_angle, "test at noon, or change the tilt"),
        _above("high angles", "incidence", aoi, rules.high_angle, "start earlier or stop later"),
        _above("dynamics", "|dTm/dt|", rate, rules.min_rate_k_s, "wait for passing clouds"),
    ]
    if not glazed:
        requirements += [
            _below("calm", "wind", wind, CALM_M_S, "wait for a calm day"),
            _above("wind", "wind", wind, WINDY_M_S, "wait for a windy day, or use fans"),
        ]
    return requirements


def inlet_levels(temp_in: pd.Series, min_blocks: int, spacing_k: float) -> list[float]:
    """The inlet temperatures that were held for long enough, at least `spacing_k` apart."""
    temps = np.sort(temp_in.to_numpy())
    levels = []
    while len(temps):
        held = np.searchsorted(temps, temps + LEVEL_WIDTH_K, "right") - np.arange(len(temps))
        first = int(held.argmax())
        if held[first] < min_blocks:
            break
        levels.append(float(np.median(temps[first : first + held[first]])))
        temps = temps[np.abs(temps - levels[-1]) >= spacing_k]
    return sorted(levels)


def _levels(temp_in: pd.Series, block_minutes: float, reach_k: float, needed: int) -> Requirement:
    spacing_k = max(reach_k / (2 * (needed - 1)), LEVEL_WIDTH_K)
    levels = inlet_levels(temp_in, int(np.ceil(LEVEL_MINUTES / block_minutes)), spacing_k)
    listed = f" ({', '.join(f'{level:.0f}' for level in levels)} °C)" if levels else ""
    return Requirement(
        "inlet levels",
        len(levels) >= needed,
        f"{needed} levels, {spacing_k:.0f} K apart",
        f"{len(levels)}{listed}",
        "hold another inlet temperature for a day",
    )


def _above(name: str, what: str, values: pd.Series, limit: float, remedy: str) -> Requirement:
    reached = values.nlargest(MIN_BLOCKS).min() if values.count() >= MIN_BLOCKS else np.nan
    needed = f"{what} ≥ {limit:g}{values.name}"
    return Requirement(name, bool(reached >= limit), needed, _found(reached, values), remedy)


def _below(name: str, what: str, values: pd.Series, limit: float, remedy: str) -> Requirement:
    reached = values.nsmallest(MIN_BLOCKS).max() if values.count() >= MIN_BLOCKS else np.nan
    needed = f"{what} ≤ {limit:g}{values.name}"
    return Requirement(name, bool(reached <= limit), needed, _found(reached, values), remedy)


def _found(reached: float, values: pd.Series) -> str:
    return "no data" if np.isnan(reached) else f"{reached:.3g}{values.name}"
