"""The ways to write a number, or the lack of one."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from roofwatch_core.site.conversion import Conversion
from roofwatch_core.units import find_unit

_MISSING_WORDS = {
    *("", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "n.a", "null", "none", "nil", "nat", "\\n"),
    *("inf", "-inf", "+inf", "infinity", "-infinity", "missing", "nodata", "undefined", "n.v."),
    *("burnout", "off", "err", "error", "over", "under", "ovf", "overflow", "open", "invalid"),
}
_MISSING_SIGNS = re.compile(r"[-+*#?./_–—]+|#[a-z/0]+[!?]?|[-+]?1\.#[a-z]+0*")
_LOW_CODES = (
    *(-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -9999.999, -99999, -99999.9),
    *(-999999, -6999, -7999, -8888, -3276.8, -(2**15), -(2**31)),
)
_HIGH_CODES = (2**31 - 1, 2**31, 2**32 - 1)
_LARGEST = 1e30
"""Instruments write 9.9e37 or the largest float32 for an overload."""
_SWITCHES = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}

_NUMBER = re.compile(
    r"([-+]?) *([0-9][0-9.,' ]*?|[.,][0-9]+)(e[-+]?[0-9]+)? *([^-+0-9.,:/' ][^,:]{0,11})?",
    re.IGNORECASE,
)
_BOOKKEEPERS_MINUS = re.compile(r"\(([0-9][0-9.,' eE+-]*)\)|([0-9][0-9.,' ]*(?:[eE][-+]?\d+)?)-")
_LOOKALIKES = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．－", "--   '0123456789.-")
_GROUPED = {
    mark: re.compile(rf"([1-9][0-9]{{0,2}}(?:[{others}][0-9]{{3}})+|[0-9]*)(?:[{mark}]([0-9]*))?")
    for mark, others in ((".", ",' "), (",", ".' "))
}


def is_missing(text: str) -> bool:
    word = text.lower().replace(" ", "").strip("\t\0\"'\u00a0")
    return word in _MISSING_WORDS or bool(_MISSING_SIGNS.fullmatch(word))


def read_number(text: str, mark: str, unit: str = "") -> float | None:
    """NaN for a missing value, None for what is no number.

    `mark` is the decimal mark; it decides only where both would do, as in 1,234.
    """
    if is_missing(text):
        return math.nan
    readings, suffix = readings_of(text)
    value = readings.get(mark, next(iter(readings.values()), None))
    if value is None or not suffix or suffix == unit:
        return value
    # Portals write 950 W in one row and 1.2 kW in the next.
    own, wanted = find_unit(suffix), find_unit(unit)
    if own and wanted and own.quantity is wanted.quantity:
        return Conversion(wanted).apply(value, own)
    return None


def unit_after_number(text: str) -> str | None:
    """What follows the number in a cell, or None where the cell does not start with one."""
    readings, suffix = readings_of(text)
    return suffix if readings else None


def without_codes(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], bool]:
    """With NaN for infinities and codes such as -9999, and whether any value is missing."""
    if not len(values) or (values.min() > max(_LOW_CODES) and values.max() < min(_HIGH_CODES)):
        return values, False
    odd = np.flatnonzero((values <= max(_LOW_CODES)) | (values >= min(_HIGH_CODES)))
    coded = odd[np.isin(values[odd], _LOW_CODES + _HIGH_CODES) | (np.abs(values[odd]) >= _LARGEST)]
    if len(coded):
        values = values.copy()
        values[coded] = np.nan
    return values, True


def readings_of(text: str) -> tuple[dict[str, float], str]:
    """The value under each decimal mark that can be meant, and the text after the number."""
    text = text.translate(_LOOKALIKES).strip(" \t\"'=")
    if text.lower() in _SWITCHES:
        return dict.fromkeys(".,", _SWITCHES[text.lower()]), ""
    if negative := _BOOKKEEPERS_MINUS.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if len(text) > 64 or not (match := _NUMBER.fullmatch(text)):
        return {}, ""
    sign, digits, exponent, suffix = match.groups("")
    readings = {}
    for mark, pattern in _GROUPED.items():
        if (parts := pattern.fullmatch(digits)) and (
            not exponent or not parts[1].strip("0123456789")
        ):
            whole = re.sub(r"\D", "", parts[1])
            readings[mark] = float(f"{sign}0{whole}.{parts[2] or 0}{exponent}")
    return readings, suffix
