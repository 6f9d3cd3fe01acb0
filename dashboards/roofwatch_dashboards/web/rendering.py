"""From blocks to HTML, and the files that a page loads."""

import gzip
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import distribution
from itertools import groupby
from pathlib import Path
from typing import Any

from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from roofwatch_dashboards.web.blocks import Block, Card, Link

_HERE = Path(__file__).parent
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Plotly sets styles inline, and draws heat maps and snapshots as images of its own making.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'self'"
)


@dataclass(frozen=True)
class Page:
    title: str
    blocks: Sequence[Block]
    sites: Sequence[Link]
    site: str = ""
    views: Sequence[Link] = ()
    footnote: str = ""
    refresh_s: int = 0
    """How often the browser fetches the page again; 0 for never."""
    quick_href: str = ""
    """Gives some of the page's cards, which the browser fetches every second."""


@dataclass(frozen=True)
class Asset:
    content: bytes
    packed: bytes
    media_type: str


def render(page: Page, status: int = 200) -> HTMLResponse:
    html = (
        _environment()
        .get_template("page.html")
        .render(page=page, blocks=_without_holes(page.blocks))
    )
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"}
    return HTMLResponse(html, status, headers)


@cache
def asset_paths() -> dict[str, Path]:
    """Plotly's script is taken from its wheel, which need not be imported for that."""
    script = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    return {path.name: path for path in (script, *(_HERE / "static").iterdir())}


@cache
def asset(name: str) -> Asset:
    path = asset_paths()[name]
    content = path.read_bytes()
    return Asset(content, gzip.compress(content, 3), _MEDIA_TYPES[path.suffix])


def _without_holes(blocks: Sequence[Block]) -> Iterator[Block]:
    """Cards stand in pairs, and one that is left over takes the whole row."""
    for narrow, group in groupby(blocks, lambda block: isinstance(block, Card) and not block.wide):
        *others, last = group
        yield from others
        left_over = narrow and len(others) % 2 == 0
        yield replace(last, wide=True) if left_over and isinstance(last, Card) else last


@cache
def _asset_href(name: str) -> str:
    """It changes with the content, so that browsers may keep a file for good."""
    digest = hashlib.sha256(asset_paths()[name].read_bytes()).hexdigest()[:10]
    return f"/static/{name}?v={digest}"


def _script_json(content: Any) -> Markup:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))


def _with_code(text: str) -> Markup:
    """What stands between backticks is a command."""
    pieces = text.split("`")
    if len(pieces) % 2 == 0:
        return Markup.escape(text)
    tags = (Markup("{}"), Markup("<code>{}</code>"))
    return Markup().join(tags[number % 2].format(piece) for number, piece in enumerate(pieces))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals["asset"] = _asset_href
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "script_json": _script_json,
        "with_code": _with_code,
    }
    return environment
