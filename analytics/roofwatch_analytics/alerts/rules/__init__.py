"""Every alert rule. To add one, write its function and list it here.

They are judged in this order, so a rule can leave to an earlier one what that has already told.
"""

from roofwatch_analytics.alerts.rule import Rule
from roofwatch_analytics.alerts.rules.agents import clock, data_lost, spool
from roofwatch_analytics.alerts.rules.analysis import analysis
from roofwatch_analytics.alerts.rules.channels import channel_keys, channel_silent, sensor
from roofwatch_analytics.alerts.rules.coverage import coverage
from roofwatch_analytics.alerts.rules.output import (
    array_keys,
    collector_keys,
    no_output,
    stagnation,
)
from roofwatch_analytics.alerts.rules.silence import (
    agent_keys,
    agent_silent,
    site_keys,
    site_silent,
    source_keys,
    source_silent,
)
from roofwatch_analytics.alerts.rules.trends import pair_keys, pr_drop, shift
from roofwatch_core.times import HOUR_MS, MINUTE_MS

RULES = (
    Rule("site_silent", "no data", site_keys, site_silent),
    Rule("agent_silent", "agent {name} is silent", agent_keys, agent_silent),
    Rule("source_silent", "no data from {name}", source_keys, source_silent),
    # A time service needs some minutes after a boot, and a backlog some to drain.
    Rule("clock", "untrusted clock on {name}", agent_keys, clock, hold_ms=5 * MINUTE_MS),
    Rule("spool", "spool trouble on {name}", agent_keys, spool, hold_ms=2 * MINUTE_MS),
    Rule("data_lost", "samples lost on {name}", agent_keys, data_lost),
    Rule("analysis", "data is not analysed", site_keys, analysis, 10 * MINUTE_MS, HOUR_MS),
    Rule("channel_silent", "no values from {name}", channel_keys, channel_silent, MINUTE_MS),
    Rule("sensor", "sensor {name} is faulty", channel_keys, sensor, MINUTE_MS),
    Rule("no_output", "no output from {name}", array_keys, no_output, MINUTE_MS),
    Rule("stagnation", "{name} stagnates", collector_keys, stagnation, MINUTE_MS),
    Rule("pr_drop", "{name} performs worse", array_keys, pr_drop, HOUR_MS),
    Rule("shift", "shift in {name}", pair_keys, shift, HOUR_MS),
    Rule("coverage", "the month's coverage is at risk", site_keys, coverage, HOUR_MS),
)

STORE_KIND = "store"
"""Judged by the watcher itself, once for all its sites."""

KINDS = (*(rule.kind for rule in RULES), STORE_KIND)
