"""Keeping the results of some sites up to date while a service runs."""

import logging
import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Self

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from roofwatch_analytics.engine import update
from roofwatch_core.errors import RoofwatchError
from roofwatch_core.site import Site
from roofwatch_core.times import MINUTE_MS
from roofwatch_store import Store

log = logging.getLogger(__name__)

DEFAULT_EVERY_MS = MINUTE_MS
_WORKERS = 2
"""So that one site's long backfill does not hold up the others."""


class _StoppingError(Exception):
    pass


class Schedule:
    """Runs for the length of a `with` block. Each site is a function that gives its latest form.

    The ticks carry no meaning: every run takes its work from the store's notes, so a tick that is
    missed or doubled at a change of the clock does no harm.
    """

    def __init__(
        self, sites: Sequence[Callable[[], Site]], store: Store, every_ms: int = DEFAULT_EVERY_MS
    ) -> None:
        self._store = store
        self._stopping = threading.Event()
        self._problems: dict[str, str] = {}
        # It would log every tick that finds the run before it still busy.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(_WORKERS)},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )
        for current in sites:
            self._scheduler.add_job(
                self._run,
                "interval",
                [current],
                seconds=every_ms / 1000,
                next_run_time=datetime.now(UTC),
            )

    def __enter__(self) -> Self:
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._scheduler.shutdown()

    def _run(self, current: Callable[[], Site]) -> None:
        site = current()
        try:
            self._carry_on(0)
            for span in update(site, self._store, routine=True, progress=self._carry_on):
                log.debug("Analysed %s from %s", site.id, span)
        except _StoppingError:
            return
        except Exception as error:
            if self._problems.get(site.id) != str(error):
                unexpected = not isinstance(error, RoofwatchError)
                log.error("Cannot analyse %s for now: %s", site.id, error, exc_info=unexpected)
            self._problems[site.id] = str(error)
        else:
            if self._problems.pop(site.id, None) is not None:
                log.info("The analysis of %s works again", site.id)

    def _carry_on(self, _: float) -> None:
        if self._stopping.is_set():
            raise _StoppingError
