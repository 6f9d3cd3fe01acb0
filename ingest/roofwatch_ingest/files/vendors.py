"""What the headers of particular makers mean. Each adapter knows its format by its content."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from roofwatch_core.times import HOUR_MS
from roofwatch_ingest.files.cells import Kind, Row, cell_at, kind_of
from roofwatch_ingest.files.headings import Header

_Adapter = Callable[[Header, Sequence[Row], Sequence[str]], Header | None]

_HOBO_SERIALS = re.compile(r"\s*\((?:LGR|SEN) S/N.*?(?:LBL: (?P<label>.*))?\)$")
_GRAPHTEC_STATUS = re.compile(r"alarm|alout|logic|status|アラーム|ロジック", re.IGNORECASE)
_LEGEND = re.compile(r"(\S+): .*\(([^()]*)\)\W*")


def adapt(header: Header, above: Sequence[Row], last_lines: Sequence[str]) -> Header:
    """Improve on the header that the general rules found in the rows `above` the data."""
    adapters: tuple[_Adapter, ...] = (_graphtec, _toa5, _hobo, _sma, _pvgis, _tmy3)
    adapted = (adapter(header, above, last_lines) for adapter in adapters if above)
    return next(filter(None, adapted), header)


def _row_starting(above: Sequence[Row], *starts: str) -> int | None:
    rows = (n for n, row in enumerate(above) if cell_at(row, 0).upper() in starts)
    return max(rows, default=None)


def _filled(above: Sequence[Row]) -> list[Row]:
    return [row for row in above if any(row)]


def _graphtec(header: Header, above: Sequence[Row], _: Sequence[str]) -> Header | None:
    anchor = _row_starting(above, "NO.")
    before = _filled(above[:anchor])
    if anchor is None or not before or not any(re.match(r"(?i)ch ?\d", c) for c in before[-1]):
        return None
    names = before[-1]
    typed = {row[0].upper(): cell_at(row, 1) for row in reversed(before[:-1])}
    return Header(
        names,
        above[anchor],
        anchor + 1,
        "Graphtec CSV",
        labels={n: typed[name.upper()] for n, name in enumerate(names) if name.upper() in typed},
        unlisted={0, *(n for n, name in enumerate(names) if _GRAPHTEC_STATUS.match(name))},
    )


def _toa5(header: Header, above: Sequence[Row], _: Sequence[str]) -> Header | None:
    first = _row_starting(above, "TOA5")
    if first is None or len(rows := _filled(above[first:])) < 3:
        return None
    return Header(rows[1], rows[2], header.rows, "Campbell TOA5")


def _hobo(header: Header, above: Sequence[Row], _: Sequence[str]) -> Header | None:
    if not any(map(_HOBO_SERIALS.search, header.names)):
        return None
    header.format = "HOBO"
    for index, name in enumerate(header.names):
        if serials := _HOBO_SERIALS.search(name):
            header.names[index] = name[: serials.start()]
            header.labels[index] = serials["label"] or name
            if "," not in header.names[index] and "SEN S/N" not in name:
                header.unlisted.add(index)
    return header


def _sma(header: Header, above: Sequence[Row], _: Sequence[str]) -> Header | None:
    version = next((" ".join(r) for r in above if cell_at(r, 0).startswith("Version CSV")), None)
    rows = _filled(above)
    kinds = [n for n, row in enumerate(rows) if cell_at(row, 1) in ("Counter", "Analog", "Status")]
    if not version or not kinds or kinds[-1] + 1 == len(rows):
        return None
    serials, names, _kinds, units = rows[kinds[-1] - 2 : kinds[-1] + 2]
    mark = "," if "Decimalpoint comma" in version else None
    labels = {n: f"{serial} {cell_at(names, n)}" for n, serial in enumerate(serials) if serial}
    several = len(set(serials) - {""}) > 1
    return Header(names, units, len(above), "SMA", labels if several else {}, decimal_mark=mark)


def _pvgis(header: Header, above: Sequence[Row], last_lines: Sequence[str]) -> Header | None:
    if not any(cell_at(row, 0).startswith("Latitude (decimal degrees)") for row in above):
        return None
    legend = dict(m.groups() for line in last_lines if (m := _LEGEND.fullmatch(line.strip())))
    header.units = [legend.get(name, "") for name in header.names]
    header.format, header.offset_ms = "PVGIS", 0
    return header


def _tmy3(header: Header, above: Sequence[Row], _: Sequence[str]) -> Header | None:
    zone = cell_at(above[0], 3)
    if cell_at(header.names, 2) != "ETR (W/m^2)" or kind_of(zone) is not Kind.NUMBER:
        return None
    header.format = "TMY3"
    with suppress(ValueError):
        header.offset_ms = round(float(zone) * HOUR_MS)
    return header
