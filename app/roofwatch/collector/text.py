"""The plain-text pieces that the `collector` commands share."""

import calendar
from collections.abc import Iterable, Sequence

MONTHS = list(calendar.month_abbr)[1:]


def table(rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """The first `left` columns are aligned to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if n < left else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def paragraphs(*parts: str | None) -> str:
    return "\n\n".join(filter(None, parts))


def significant(value: float, digits: int = 5) -> str:
    """Rounded, and without an exponent unless it is tiny."""
    return f"{float(f'{value:.{digits}g}'):.10g}"


def area_text(kind: str | None, area_m2: float) -> str:
    return f"{area_m2:g} m² {kind or '(area_m2)'}"
