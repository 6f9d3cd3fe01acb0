"""The [analysis] table."""

import re
from dataclasses import dataclass

from roofwatch_core.site.table import Table
from roofwatch_core.times import DAY_MS, MINUTE_MS


@dataclass(frozen=True)
class AnalysisSettings:
    interval_ms: int
    keep_months: tuple[str, ...]
    """Months, as YYYY-MM, that count as complete whatever their coverage."""
    reference_wind_m_s: float
    reference_temp_air_c: float


def read_analysis(table: Table) -> AnalysisSettings:
    interval_ms = table.duration_ms("interval") or 10 * MINUTE_MS
    if interval_ms % MINUTE_MS or DAY_MS % interval_ms:
        table.fail("interval", 'write whole minutes that divide a day, such as "5min" or "1h"')
    months = table.texts("keep_months")
    if not all(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month) for month in months):
        table.fail("keep_months", 'write each month as "2025-08"')
    wind = table.number("reference_wind_m_s", 0, 30)
    temp_air = table.number("reference_temp_air_c", -40, 50)
    table.finish()
    # The defaults are the wind and the air of a data sheet's NOCT.
    return AnalysisSettings(
        interval_ms, months, 1.0 if wind is None else wind, 20.0 if temp_air is None else temp_air
    )
