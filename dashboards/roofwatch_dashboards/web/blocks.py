"""What a page is made of. Views return these; one template turns them into HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from roofwatch_dashboards.charts import Figure

Tone = Literal["good", "bad", "warning", "neutral"]


@dataclass(frozen=True)
class Link:
    text: str
    href: str
    current: bool = False


@dataclass(frozen=True)
class Value:
    """A cell or a tile's content."""

    text: str
    unit: str = ""
    """In small type; an interval goes here too."""
    remark: str = ""
    """Why there is no value, or what to know about it."""
    tone: Tone = "neutral"


@dataclass(frozen=True)
class Name:
    """Of an array or a collector, beside its colour."""

    text: str
    colour: str


@dataclass(frozen=True)
class Tile:
    label: str
    value: Value
    meaning: str
    colour: str | None = None


Cell = str | Value | Name | Link


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    head: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    words: bool = False
    """Whether it holds sentences, which wrap, rather than numbers, which line up."""


@dataclass(frozen=True)
class Chart:
    figure: Figure
    day_href: str | None = None
    """Where a click on a day leads."""
    min_width_px: int = 0
    """On a narrower screen it scrolls."""


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "headline", "muted", "empty", "item", "code"] = "plain"


@dataclass(frozen=True)
class Notice:
    tone: Tone
    title: str
    detail: str = ""
    link: Link | None = None


@dataclass(frozen=True)
class Links:
    links: Sequence[Link]
    label: str = ""


@dataclass(frozen=True)
class Folded:
    summary: str
    parts: Sequence["Part"]


@dataclass(frozen=True)
class DayPicker:
    date: str
    earlier: Link | None
    later: Link | None
    series: Sequence[tuple[str, str, bool]]
    """Key, label, and whether it is shown."""


Part = Tiles | Table | Chart | Text | Notice | Links | Folded | DayPicker


@dataclass(frozen=True)
class Card:
    title: str | Name | Link
    parts: Sequence[Part]
    meaning: str = ""
    wide: bool = False
    download: str | None = None
    """The address of its numbers as CSV."""


@dataclass(frozen=True)
class Heading:
    text: str


Block = Card | Heading | Notice | Links


def chart_card(
    title: str,
    meaning: str,
    figure: Figure | None,
    otherwise: str,
    *more: Part,
    download: str | None = None,
) -> Card:
    """`otherwise` is the reason to give if there is no figure."""
    if figure is None:
        return Card(title, [unavailable(otherwise)], meaning)
    return Card(title, [Chart(figure), *more], meaning, download=download)


def unavailable(why: str) -> Text:
    return Text(f"Not available: {why}.", "empty")
