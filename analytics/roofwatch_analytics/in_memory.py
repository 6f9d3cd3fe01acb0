"""The analysis of samples that are at hand, through the same stages but without a store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from roofwatch_analytics.quality.cleaning import Cleaned, clean_source
from roofwatch_analytics.quality.contradictions import cross_checked
from roofwatch_analytics.registry import subjects_of
from roofwatch_analytics.results import Report, build_report
from roofwatch_analytics.stages.history import summary_of
from roofwatch_analytics.stages.intervals import intervals_of, whole_intervals
from roofwatch_analytics.stages.periods import as_intervals, days_of
from roofwatch_analytics.stages.samples import SampleReader
from roofwatch_analytics.stages.steadiness import find_lively, steady_channels
from roofwatch_analytics.subjects import History
from roofwatch_core.site import Site
from roofwatch_core.times import ALL_TIME, Span
from roofwatch_store import Frame
from roofwatch_store.frame import merge


@dataclass(frozen=True)
class RawFrames:
    """A frame in time order for each source that has samples."""

    site: Site
    frames: Mapping[str, Frame]

    def read_raw(self, site: str, source: str, span: Span, channels: Sequence[str]) -> Frame:
        return self._frame(source).within(span).select(channels).pruned()

    def raw_extent(self, site: str, source: str, span: Span) -> Span | None:
        return self._frame(source).within(span).span

    def cleaned(self) -> dict[str, Cleaned]:
        """By channel, with a value for each row of its source's frame."""
        cleaned: dict[str, Cleaned] = {}
        steady = self._steady()
        for name, source in self.site.sources.items():
            cleaned |= clean_source(self.site, source, self._frame(name), steady)
        return cross_checked(self.site, cleaned)

    def report(self, *, complete_months: bool) -> Report:
        site, subjects = self.site, subjects_of(self.site)
        reader = SampleReader(site, self, subjects, self._steady())
        pieces = reader.pieces((reader.extent() or Span(0, 0)) & ALL_TIME)
        frames = [intervals_of(site, subjects, samples, piece) for piece, samples in pieces]
        intervals = as_intervals(site, merge(frames).pruned())
        span = whole_intervals(site, extent) if (extent := intervals.frame.span) else Span(0, 0)
        history = History(intervals, days_of(intervals, subjects).pruned(), span)
        summary = summary_of(site, subjects, history, complete_months=complete_months)
        return build_report(site, summary.study, summary.tiers)

    def _steady(self) -> set[str]:
        return steady_channels(self.site, find_lively(self.site, self, [ALL_TIME]))

    def _frame(self, source: str) -> Frame:
        return self.frames.get(source, Frame())
