"""What is wrong in an agent's report, in words that name the remedy."""

from roofwatch_core.health import SPOOL_WARNING_SHARE, AgentRecord, ClockState, SpoolHealth
from roofwatch_core.times import MINUTE_MS

CLOCK_TOLERANCE_MS = 5 * MINUTE_MS
_LOW_DISK_BYTES = 100_000_000


def clock_trouble(record: AgentRecord) -> str | None:
    if not (health := record.health):
        return None
    ahead_ms = health.time_ms - record.received_ms
    if health.clock == ClockState.UNSET:
        return (
            "its clock has not been set, so it holds its samples; check its time service, "
            "or run it with --clock trust where the site has none"
        )
    if health.clock == ClockState.BEHIND:
        return (
            "its clock shows a time that has samples already, so it holds new ones; set the clock"
        )
    if health.clock == ClockState.UNVERIFIED and abs(ahead_ms) > CLOCK_TOLERANCE_MS:
        return f"its clock differs from the server's by {ahead_ms / MINUTE_MS:+.0f} min; set it"
    return None


def spool_troubles(spool: SpoolHealth) -> list[str]:
    troubles = []
    if spool.write_error:
        troubles.append(
            f"it cannot write its spool ({spool.write_error}); free or replace its disk"
        )
    elif spool.disk_free_bytes < _LOW_DISK_BYTES:
        troubles.append(f"its disk has only {spool.disk_free_bytes / 1e6:.0f} MB left; free some")
    if spool.used_share >= SPOOL_WARNING_SHARE:
        troubles.append(
            f"its spool is {spool.used_share:.0%} full, and drops the oldest samples when full"
        )
    return troubles
