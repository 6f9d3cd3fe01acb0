"""The spool that an agent leaves after an outage."""

import os
from unittest import mock

import numpy as np

from roofwatch_edge.settings import AgentSettings
from roofwatch_edge.spool import Spool
from roofwatch_store import Frame

_ROWS_AT_ONCE = 1000


def noisy_frames(source, span):
    """Seeded readings with two decimals, as a logger gives them."""
    dice = np.random.default_rng(1)
    step_ms = _ROWS_AT_ONCE * source.interval_ms
    for start_ms in range(span.start_ms, span.end_ms, step_ms):
        times_ms = np.arange(start_ms, min(start_ms + step_ms, span.end_ms), source.interval_ms)
        columns = {name: dice.normal(40, 2, len(times_ms)).round(2) for name in source.channels}
        yield Frame(times_ms, columns)


def fill_spool(folder, site, span):
    """One record for each default flush, as the agent writes them. Returns the number of rows."""
    [source] = site.sources.values()
    flush_values = max(1, AgentSettings.flush_ms // source.interval_ms) * len(source.channels)
    with (
        mock.patch.object(os, "fsync"),
        Spool(folder, site.id, AgentSettings.spool_limit_bytes) as spool,
    ):
        for frame in noisy_frames(source, span):
            spool.append(frame.to_batch(source.name).split(flush_values))
        return spool.health().backlog_rows
