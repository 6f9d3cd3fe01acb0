"""A collector test: from samples to parameters, residuals and the conditions still missing."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import pandas as pd

from roofwatch_analytics.subjects import Samples, lacking
from roofwatch_analytics.thermal.blocks import block_means, select_blocks
from roofwatch_analytics.thermal.regression import (
    GLAZED_TERMS,
    UNGLAZED_TERMS,
    Estimate,
    NoFitError,
    Regression,
    Removed,
    regress,
)
from roofwatch_analytics.thermal.state import (
    Loop,
    State,
    beam_is_measured,
    model_channels,
    model_needs,
)
from roofwatch_analytics.thermal.sufficiency import Requirement, check_sufficiency
from roofwatch_core.errors import InputError, SiteFileError
from roofwatch_core.site import Site
from roofwatch_core.site.certificate import Standard, read_certificate
from roofwatch_core.site.collectors import Collector
from roofwatch_core.site.table import Table
from roofwatch_core.times import HOUR_MS, MINUTE_MS, Span, format_duration

LARGEST_RIG_M2 = 50
_USUAL_BLOCK_MS = {"rig": 5 * MINUTE_MS, "field": 30 * MINUTE_MS}
_WIND_TERMS = ("c3", "c6")


@dataclass(frozen=True)
class Plan:
    """How a collector's test is evaluated."""

    collector: Collector
    kind: str
    block_ms: int
    terms: tuple[str, ...]


@dataclass(frozen=True)
class FittedParameters:
    standard: Standard
    area: str | None
    area_m2: float
    estimates: dict[str, Estimate]
    toml: str | None
    """The certificate table for the site file; None where it would not be accepted."""
    problem: str | None


@dataclass(frozen=True)
class DayResiduals:
    day: str
    blocks: int
    temp_in_c: float
    bias_w_m2: float
    rmse_w_m2: float


@dataclass(frozen=True)
class Fit:
    collector: str
    kind: str
    block: str
    blocks: int
    left_out: dict[str, int]
    notes: list[str]
    requirements: list[Requirement]
    sufficient: bool
    reason: str | None = None
    """Why there are no parameters."""
    parameters: list[FittedParameters] = field(default_factory=list)
    removed: list[Removed] = field(default_factory=list)
    rmse_w_m2: float | None = None
    r_squared: float | None = None
    residuals: list[DayResiduals] = field(default_factory=list)


def plan_fit(site: Site, collector: Collector) -> Plan:
    if missing := lacking(**model_needs(site, collector)):
        raise InputError(
            f"a test of collector {collector.name} {missing.reason}; add what it lacks"
        )
    sources = (site.sources[site.channels[name].source] for name in model_channels(collector))
    interval_ms = max(source.interval_ms for source in sources)
    rules = collector.fit
    kind = rules.kind or ("rig" if collector.area_m2 <= LARGEST_RIG_M2 else "field")
    block_ms = rules.block_ms or -(-_USUAL_BLOCK_MS[kind] // interval_ms) * interval_ms
    if block_ms % interval_ms or not MINUTE_MS <= block_ms <= HOUR_MS:
        raise InputError(
            f"a block of {format_duration(block_ms)} does not work with samples every "
            f"{format_duration(interval_ms)}; use a whole number of samples, from 1min to 1h"
        )
    terms = GLAZED_TERMS if collector.datasheet.glazed else UNGLAZED_TERMS
    if not collector.weather.wind_speed:
        terms = tuple(term for term in terms if term not in _WIND_TERMS)
    return Plan(collector, kind, block_ms, terms)


def fit_collector(
    site: Site, plan: Plan, pieces: Iterable[tuple[Span, Samples]]
) -> tuple[Fit, pd.DataFrame]:
    """The result, and the blocks behind it. Each piece gives the blocks that start in its span."""
    collector = plan.collector
    blocks, left_out = select_blocks(
        _all_blocks(site, plan, pieces), collector.fit, plan.kind == "rig"
    )
    starts = pd.to_datetime(blocks.index, unit="ms", utc=True).rename("time")
    blocks = blocks.set_axis(starts).assign(
        day=starts.tz_convert(site.timezone).strftime("%Y-%m-%d")
    )
    requirements = check_sufficiency(blocks, plan.block_ms / MINUTE_MS, collector)
    fit = Fit(
        collector=collector.name,
        kind=plan.kind,
        block=format_duration(plan.block_ms),
        blocks=len(blocks),
        left_out=left_out,
        notes=_notes(plan),
        requirements=requirements,
        sufficient=False,
    )
    try:
        regression = regress(blocks, plan.terms, collector.fit.min_t_ratio)
    except NoFitError as error:
        return replace(fit, reason=str(error)), blocks
    blocks = blocks.assign(residual_w_m2=regression.residuals)
    parameters = _parameters(regression, collector)
    return replace(
        fit,
        sufficient=all(r.met for r in requirements) and all(p.toml for p in parameters),
        parameters=parameters,
        removed=list(regression.removed),
        rmse_w_m2=regression.rmse_w_m2,
        r_squared=1 - regression.rmse_w_m2**2 / max(blocks["power_w_m2"].to_numpy().var(), 1e-9),
        residuals=[_day_residuals(str(day), rows) for day, rows in blocks.groupby("day")],
    ), blocks


def _all_blocks(site: Site, plan: Plan, pieces: Iterable[tuple[Span, Samples]]) -> pd.DataFrame:
    tables = []
    for span, samples in pieces:
        state = State(site, plan.collector, samples, Loop(plan.collector, samples))
        blocks = block_means(state, plan.block_ms, plan.terms)
        tables.append(blocks.loc[span.start_ms : span.end_ms - 1])
    if not tables:
        raise InputError(
            f"collector {plan.collector.name} has no samples in this period; "
            "import its files, or name them after the site file"
        )
    return pd.concat(tables)


def _notes(plan: Plan) -> list[str]:
    collector = plan.collector
    glazed, weather = collector.datasheet.glazed, collector.weather
    notes = {
        "These are field parameters, with pipes and dirt in them, and no certificate.": (
            plan.kind == "field"
        ),
        "Beam and diffuse irradiance are estimated from global, which b0 and kd depend on.": (
            not beam_is_measured(collector)
        ),
        "Long-wave irradiance is estimated for a clear sky, which c4 depends on.": (
            not glazed and not weather.poa_longwave
        ),
        "Without wind_speed, c3 and c6 are left out: the rest holds for the wind of the test.": (
            not glazed and not weather.wind_speed
        ),
        "Fitted as a glazed collector; for wind and long-wave terms, set glazed = false.": (
            glazed and not collector.datasheet.certificate
        ),
    }
    return [note for note, applies in notes.items() if applies]


def _parameters(regression: Regression, collector: Collector) -> list[FittedParameters]:
    found = []
    for standard in (Standard.EN, Standard.ISO):
        try:
            under = regression.parameters(standard, collector.datasheet)
            estimates = regression.estimates(standard, collector.datasheet)
        except ValueError as error:
            found.append(FittedParameters(standard, None, collector.area_m2, {}, None, str(error)))
            continue
        values = {k: float(f"{v:.5g}") for k, v in under.values.items() if v or k == "b0"}
        lines = [f"[{_certificate_path(collector)}]  # {standard}"]
        lines += [f'area = "{under.area}"'] * bool(under.area)
        lines += [f"{key} = {value:.10g}" for key, value in values.items()]
        problem = _refusal(values)
        toml = None if problem else "\n".join(lines)
        found.append(
            FittedParameters(standard, under.area, under.area_m2, estimates, toml, problem)
        )
    return found


def _certificate_path(collector: Collector) -> str:
    return Table({}, "collectors").table(collector.name).table("certificate").path


def _refusal(values: dict[str, float]) -> str | None:
    """The site file's own limits decide whether the values can be a collector's."""
    try:
        read_certificate(Table(values))
    except SiteFileError as error:
        return f"no collector has {str(error).partition(':')[0]}"
    return None


def _day_residuals(day: str, rows: pd.DataFrame) -> DayResiduals:
    residuals = rows["residual_w_m2"].to_numpy()
    rmse = float((residuals**2).mean() ** 0.5)
    return DayResiduals(
        day, len(rows), float(rows["temp_in"].mean()), float(residuals.mean()), rmse
    )
