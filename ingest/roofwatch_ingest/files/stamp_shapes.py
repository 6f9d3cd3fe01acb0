"""The ways to write a date and time.

A stamp's shape is its text with every digit as 0. A file has few shapes, so each is taken apart
once, and the digits of all its rows are then picked out together.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

Digits = tuple[int, ...]
"""Which of a stamp's digits make up a number, counted from its first digit."""

TO_SHAPE = str.maketrans("123456789", "0" * 9)
MAX_STAMP_LENGTH = 80

# English, German, French, Dutch, Spanish, Italian and Portuguese, without accents.
_MONTH_NAMES = (
    "january januar janner janvier januari enero gennaio janeiro",
    "february februar fevrier februari febrero febbraio fevereiro",
    "march marz maerz mrz mars maart mrt marzo marco",
    "april avril abril aprile",
    "may mai mei mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout augustus agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_UNCLEAR_ZONES = "cst|cdt|ist|ast|adt|nzst|nzdt|msk|hst|akst|akdt|sast|acst|acdt|awst|lt|lst"
"""Most stand for several zones; the source's own zone counts instead."""
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "aest": 10,
    "aedt": 11,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_AM, _PM = r"a\.? ?m\.?|vorm\.?|dop\.?|午前|上午", r"p\.? ?m\.?|nachm\.?|odp\.?|午後|下午"
_ZONE = (
    rf"(?: *(?P<zone>{'|'.join(_ZONE_HOURS)}|{_UNCLEAR_ZONES})(?![a-z]))?"
    r"(?: *(?P<sign>[+-])(?P<zone_h>00?)(?::?(?P<zone_m>00))?(?!0))?"
    r"(?:\[[a-z_/]+\]| utc| \([a-z ]+\))?"
)
_HALF = rf"(?: *(?:(?P<am>{_AM})|(?P<pm>{_PM})|uhr|h)(?![a-z]))?"
_HALF_FIRST = rf"(?:(?:(?P<am_first>{_AM})|(?P<pm_first>{_PM})) *)?"
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_TIMES = [
    re.compile(pattern + _HALF + _ZONE + end)
    for pattern, end in (
        (r"(?<=^0{8})[t :_-]?(?P<h>00)(?P<m>00)(?:(?P<s>00)(?:\.(?P<fraction>0+))?)?", "$"),
        (
            rf"{_HALF_FIRST}(?<!0)(?P<h>00?)[:h時](?P<m>00?)(?:[:分](?P<s>00?){_FRACTION})?[分秒]?",
            "",
        ),
        (rf"(?<=0[ t_])(?P<h>00?)[.-](?P<m>00)(?:[.-](?P<s>00){_FRACTION})?", "$"),
        (r"(?<=0[ t])(?P<h>00)(?P<m>00)(?P<s>00)?", "$"),
        (r"(?<=0[ t])(?P<h>00?)", "$"),
    )
]
# Spreadsheets put midnight behind a date, also where the time has a column of its own.
_FILLER_TIME = re.compile(r"[ t]00?:00(?::00(?:\.0+)?)?(?: am)?(?= 00?:00)")
_WEEKDAY = re.compile(r"^(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +")
_NAME, _GAP, _DAY = r"(?P<name>[a-z]{3,10})", r"(?:[-./, ]| de )*", r"(?P<d>00?)(?:st|nd|rd|th)?"
_DATES = [
    re.compile(rf"[ ,]*{pattern}(?:[ ,t_:.-]| at )*")
    for pattern in (
        r"(?P<y>0000)[-/._年] ?(?P<m>00?)[-/._月] ?(?P<d>00?)日?",
        r"(?P<first>00?)[-/.] ?(?P<second>00?)[-/.] ?(?P<third>0000|00)",
        r"(?P<y>0000)(?P<m>00)(?P<d>00)",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}(?P<y>0000|00)",
        rf"{_NAME}{_GAP}{_DAY}[-./, ]+(?P<y>0000|00)",
        rf"(?P<y>0000){_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_NAME}{_GAP}(?P<y>0000)",
        r"(?P<y>0000)[-/年](?P<m>00?)月?",
        r"(?P<m>00?)[-/](?P<y>0000)",
    )
]


@dataclass(frozen=True)
class TimeOfDay:
    hour: Digits = ()
    minute: Digits = ()
    second: Digits = ()
    fraction: Digits = ()
    afternoon: bool | None = None
    """None on a 24-hour clock."""
    zone_hours: int | None = None
    """Of a zone given by name; zero where only an offset is given."""
    offset_sign: int = 1
    offset_hours: Digits = ()
    offset_minutes: Digits = ()


@dataclass(frozen=True)
class Shape:
    dates: dict[str, tuple[Digits, Digits, Digits]]
    """Year, month and day under each order that can be meant; under "" if the shape settles it."""
    named_month: int
    time: TimeOfDay


@lru_cache(maxsize=4096)
def shape_of(shape: str) -> Shape | None:
    """Takes a stamp translated by TO_SHAPE."""
    if len(shape) > MAX_STAMP_LENGTH or shape.count("0") < 4:
        return None
    text = _WEEKDAY.sub("", _plain(shape))
    if date := _date_in(text, text, TimeOfDay()):
        return date
    visible = _FILLER_TIME.sub(lambda match: " " * len(match[0]), text)
    for pattern in _TIMES:
        if match := pattern.search(visible):
            rest = visible[: match.start()] + " " * len(match[0]) + visible[match.end() :]
            if date := _date_in(rest, text, _time_of(match, text)):
                return date
    return None


def is_time_of_day(shape: str) -> bool:
    return len(shape) < 30 and bool(_TIMES[1].fullmatch(_plain(shape)))


def is_zone(text: str) -> bool:
    """For a cell such as +01:00 or CEST. Not UTC+01:00, which portals write in summer too."""
    offset = r"[-+](0\d|1[0-4]):?(00|30|45)"
    return text.lower() in _ZONE_HOURS or bool(re.fullmatch(offset, text.lower()))


def month_number(name: str) -> int:
    """Zero for what is not the name of one month."""
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(name) >= 3 and any(full.startswith(name) for full in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def _plain(shape: str) -> str:
    bare = shape.lower().strip("\"'=# \t\ufeff")
    letters = unicodedata.normalize("NFKD", bare[1:-1] if bare[:1] + bare[-1:] == "[]" else bare)
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def _digits(match: re.Match[str], group: str, text: str) -> Digits:
    if not match.groupdict().get(group):
        return ()
    first = text.count("0", 0, match.start(group))
    return tuple(range(first, first + len(match[group])))


def _time_of(match: re.Match[str], text: str) -> TimeOfDay:
    found = {name for name, text in match.groupdict().items() if text}
    hour, minute, second, fraction, offset_hours, offset_minutes = (
        _digits(match, group, text) for group in ("h", "m", "s", "fraction", "zone_h", "zone_m")
    )
    afternoon = bool(found & {"pm", "pm_first"})
    return TimeOfDay(
        hour,
        minute,
        second,
        fraction[:4],
        afternoon if afternoon or found & {"am", "am_first"} else None,
        0 if match["sign"] else _ZONE_HOURS.get(match["zone"]),
        -1 if match["sign"] == "-" else 1,
        offset_hours,
        offset_minutes,
    )


def _date_in(rest: str, text: str, time: TimeOfDay) -> Shape | None:
    match = next(filter(None, (pattern.fullmatch(rest) for pattern in _DATES)), None)
    if not match:
        return None
    first, second, third, year, month, day = (
        _digits(match, group, text) for group in ("first", "second", "third", "y", "m", "d")
    )
    if first:
        dates = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(first) == len(third):
            dates["ymd"] = (first, second, third)
        return Shape(dates, 0, time)
    named_month = month_number(match.groupdict().get("name") or "")
    return Shape({"": (year, month, day)}, named_month, time) if month or named_month else None
