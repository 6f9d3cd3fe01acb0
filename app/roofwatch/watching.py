"""The alerts and the monthly reports of a running service."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from roofwatch.monthly_report import MonthlyReports
from roofwatch_analytics.alerts.watcher import Watcher
from roofwatch_core.site import Site
from roofwatch_store import Store


@contextmanager
def watching(sites: Sequence[Callable[[], Site]], store: Store) -> Iterator[None]:
    watcher = Watcher(sites, store)
    reports = MonthlyReports(sites, store, watcher.is_in_charge)
    with watcher, reports:
        yield
