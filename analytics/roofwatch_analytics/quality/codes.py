"""The numbers that loggers and inverters write in place of a missing value."""

import numpy as np

from roofwatch_analytics.quality.limits import Limits
from roofwatch_analytics.signals import Floats, Mask
from roofwatch_core.units import Quantity, Unit

_NEGATIVE = (-999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -99999, -999999, -32767)
_REGISTER_ENDS = (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**31, 2**32 - 1)
_NINES = (9999, 99999, 999999)
_CODES = (*_NEGATIVE, *_NINES, *_REGISTER_ENDS, *(n / 10 for n in _REGISTER_ENDS))
_ELECTRICAL = (Quantity.POWER, Quantity.ENERGY, Quantity.CURRENT, Quantity.VOLTAGE)


def no_value_codes(readings: Floats, unit: Unit, limits: Limits) -> Mask | None:
    """Of readings in the channel's unit. One that a neighbour comes close to is a real value."""
    codes = [code for code in _CODES if _needs_watching(code, unit, limits)]
    above, below = (min((s * code for code in codes if s * code > 0), default=0) for s in (1, -1))
    if not (above and (readings >= above).any()) and not (below and (readings <= -below).any()):
        return None
    found = np.isin(readings, codes)
    rows = np.flatnonzero(found)
    for neighbours in (np.maximum(rows - 1, 0), np.minimum(rows + 1, len(readings) - 1)):
        shares = readings[neighbours] / readings[rows]
        found[rows[(shares > 0.5) & (shares < 2) & (shares != 1)]] = False
    return found if found.any() else None


def _needs_watching(code: float, unit: Unit, limits: Limits) -> bool:
    value = unit.to_standard(code)
    may_be_clipping = code in _NINES and 0.6 <= value / limits.rating <= 1.2
    in_range = limits.minimum <= value <= limits.maximum
    return in_range and not may_be_clipping and (code < 0 or unit.quantity in _ELECTRICAL)
