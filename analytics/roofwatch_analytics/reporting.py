"""Reports on a part of the history, on complete months only, or at another interval."""

from dataclasses import replace
from tempfile import TemporaryDirectory

from roofwatch_analytics.expired import Expired, days_text
from roofwatch_analytics.grid import analysis_interval_ms
from roofwatch_analytics.registry import subjects_of
from roofwatch_analytics.results import STUDY_DOCUMENT, Report, build_report, read_report
from roofwatch_analytics.stages.history import summarise
from roofwatch_analytics.stages.intervals import update_intervals, whole_intervals
from roofwatch_analytics.stages.periods import update_days
from roofwatch_analytics.stages.steadiness import reader_of
from roofwatch_core.errors import InputError
from roofwatch_core.site import Site
from roofwatch_core.times import ALL_TIME, Span
from roofwatch_store import Store, open_store


def report_of(
    site: Site,
    store: Store,
    days: Span = ALL_TIME,
    *,
    complete_months: bool = False,
    interval_ms: int | None = None,
) -> Report:
    """From a store that is up to date. Nothing is written to it."""
    if interval_ms:
        other = replace(site, analysis=replace(site.analysis, interval_ms=interval_ms))
        if analysis_interval_ms(other) != analysis_interval_ms(site):
            return _at_another_interval(other, store, days, complete_months)
    with store.analysis_lock(site.id):
        if days == ALL_TIME and not complete_months and (stored := read_report(store, site)):
            return stored
        # The thermal model and the annual temperature stay those of the whole history, so that a
        # month has the same figures in every report.
        models = (store.document(site.id, STUDY_DOCUMENT) or {}).get("subjects")
        summary = summarise(
            site, subjects_of(site), store, days, complete_months=complete_months, models=models
        )
    return build_report(site, summary.study, summary.tiers)


def _at_another_interval(site: Site, store: Store, days: Span, complete_months: bool) -> Report:
    if expired := Expired.load(store, site.id).span & days:
        raise InputError(
            f"another interval needs raw data, and that of {days_text(site, expired)} has expired; "
            "leave those days out, or report at the site's own interval"
        )
    subjects = subjects_of(site)
    reader = reader_of(site, store, subjects)
    with TemporaryDirectory(prefix="roofwatch-") as folder, open_store(folder) as scratch:
        if extent := reader.extent(days):
            span = whole_intervals(site, extent & days)
            update_intervals(site, subjects, reader, scratch, span, minutes=False)
            update_days(site, subjects, scratch, span)
        summary = summarise(site, subjects, scratch, days, complete_months=complete_months)
    return build_report(site, summary.study, summary.tiers)
