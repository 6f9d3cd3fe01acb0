"""Arguments that several commands share, and what they open."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roofwatch_core.errors import InputError, SiteFileError
from roofwatch_core.site import Site, load_site
from roofwatch_edge.devices import create_device

if TYPE_CHECKING:
    from roofwatch_store import Store

DEFAULT_STORE_FOLDER = "roofwatch-data"

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
SitesArgument = Annotated[list[Path], typer.Argument(metavar="SITE...", help="The site files.")]
StoreOption = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="FOLDER|URL",
        envvar="ROOFWATCH_STORE",
        help="A folder, or InfluxDB as http://HOST:8086/DATABASE.",
        show_default=f"{DEFAULT_STORE_FOLDER} beside the site file",
    ),
]


def number_option(
    flag: str, low: float, high: float, meaning: str, default: str | bool = True
) -> Any:
    """For one number or a repeated one. Typer's own ranges let "nan" through."""

    def check(given: Any) -> Any:
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and not low <= value <= high:
                raise InputError(
                    f"{flag} {value:g}: give a number from {low:g} to {high:g}. {meaning}"
                )
        return given

    return typer.Option(flag, metavar="NUMBER", callback=check, help=meaning, show_default=default)


def open_site(path: Path) -> Site:
    """Load a site file, and let the device adapters check their own keys in it."""
    site = load_site(path)
    try:
        for source in site.sources.values():
            if source.is_device:
                create_device(source)
    except SiteFileError as error:
        raise SiteFileError(f"{path}: {error}") from None
    return site


def open_sites(paths: Sequence[Path]) -> list[Site]:
    sites: dict[str, Site] = {}
    for site in map(open_site, paths):
        if (first := sites.setdefault(site.id, site)).path.resolve() != site.path.resolve():
            raise InputError(
                f"{first.path} and {site.path} both have the id {site.id}, "
                "so their data would mix; give each site its own id"
            )
    return list(sites.values())


def remind_of_guesses(site_path: Path) -> None:
    lines = site_path.read_bytes().splitlines()
    if count := sum(b"# guess" in line and not line.startswith(b"#") for line in lines):
        print(
            f'{site_path} still marks {count} of its lines "guess". The figures rest on them: '
            "check each, then remove its mark.",
            file=sys.stderr,
        )


def store_location(option: str | None, sites: Sequence[Site]) -> str:
    if option:
        return option
    folders = {site.path.resolve().parent for site in sites}
    if len(folders) > 1:
        raise InputError("the site files are in different folders; name their store with --store")
    return str(folders.pop() / DEFAULT_STORE_FOLDER)


def open_site_store(option: str | None, sites: Sequence[Site]) -> "Store":
    from roofwatch_store import open_store

    return open_store(store_location(option, sites))
