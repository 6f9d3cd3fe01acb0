"""`roofwatch report`: a site's results, for people or for programs."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from roofwatch.analysing import (
    FromOption,
    ToOption,
    catch_up,
    day_range,
    read_interval,
    require_data,
)
from roofwatch.options import SiteArgument, StoreOption, open_site, open_site_store
from roofwatch.site_files import with_expectations
from roofwatch_core.errors import InputError
from roofwatch_core.times import MINUTE_MS


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    site_file: SiteArgument,
    store: StoreOption = None,
    form: Annotated[Format, typer.Option("--format", case_sensitive=False)] = Format.TEXT,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write.", show_default="standard output"),
    ] = None,
    first: FromOption = None,
    last: ToOption = None,
    complete_months: Annotated[
        bool,
        typer.Option("--complete-months", help="Leave incomplete months out of the totals."),
    ] = False,
    interval: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="Analyse at another interval, for this report only.",
            show_default="the site's",
        ),
    ] = None,
) -> None:
    """Bring a site's results up to date, and report them."""
    site = with_expectations(open_site(site_file))
    days = day_range(site, first, last)
    interval_ms = read_interval("--interval", interval, MINUTE_MS, '"1h"') if interval else None

    from roofwatch_analytics.reporting import report_of

    with open_site_store(store, [site]) as opened:
        require_data(site, opened)
        catch_up(site, opened)
        content = report_of(
            site, opened, days, complete_months=complete_months, interval_ms=interval_ms
        )
    if form is Format.JSON:
        _write(json.dumps(content, allow_nan=False).encode() + b"\n", output)
    else:
        from roofwatch_dashboards.text_report import text_report

        encoding = "utf-8" if output else sys.stdout.encoding
        _write(text_report(site, content).encode(encoding, "replace"), output)


def _write(content: bytes, output: Path | None) -> None:
    if output is None:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}; check --output") from None
