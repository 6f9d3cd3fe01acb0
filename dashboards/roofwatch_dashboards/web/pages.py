"""The pages' addresses."""

from collections.abc import Callable, Iterable
from datetime import date
from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import RedirectResponse

from roofwatch_analytics.results import Report
from roofwatch_dashboards.web.blocks import Block, Link
from roofwatch_dashboards.web.catalogue import Catalogue
from roofwatch_dashboards.web.condition import broken_file, nothing_analysed
from roofwatch_dashboards.web.limits import FIRST_DAY, LAST_DAY
from roofwatch_dashboards.web.month_choice import chosen_months
from roofwatch_dashboards.web.navigation import TITLES, site_links, site_title
from roofwatch_dashboards.web.rendering import Page, render
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.web.views.collector import collector
from roofwatch_dashboards.web.views.comparison import comparison
from roofwatch_dashboards.web.views.day import day_view
from roofwatch_dashboards.web.views.fleet import fleet
from roofwatch_dashboards.web.views.health import health
from roofwatch_dashboards.web.views.live import live, live_figures
from roofwatch_dashboards.web.views.performance import performance
from roofwatch_dashboards.web.views.wind import wind

_STUDIES: dict[str, Callable[[Results, Report], Iterable[Block]]] = {
    "comparison": comparison,
    "performance": performance,
    "wind": wind,
    "collector": collector,
}
_REFRESH_S = {"fleet": 5, "live": 15, "health": 15}
_SLOW_REFRESH_S = 60


def page_router(catalogue: Catalogue) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    show = partial(_site_page, catalogue)

    @router.get("/")
    def fleet_page() -> Response:
        links, note = fleet_links(catalogue, ""), "Days and times are each site's own."
        sites = catalogue.all()
        in_use = {results.site.path for results in sites}
        mistakes = [broken_file(path, in_use=path in in_use) for path in catalogue.broken_files()]
        blocks = [*mistakes, *fleet(sites)]
        return render(Page("Fleet", blocks, links, footnote=note, refresh_s=_REFRESH_S["fleet"]))

    @router.get("/sites/{site}")
    def site_page(site: str) -> Response:
        return RedirectResponse(catalogue.one(site).page("live"))

    @router.get("/sites/{site}/live")
    def live_page(site: str) -> Response:
        results = catalogue.one(site)
        return show(results, "live", live(results))

    @router.get("/sites/{site}/live/figures")
    def live_figures_page(site: str) -> Response:
        results = catalogue.one(site)
        return show(results, "live", live_figures(results))

    @router.get("/sites/{site}/day")
    def day_page(
        site: str, date: date | None = None, series: Annotated[list[str] | None, Query()] = None
    ) -> Response:
        results = catalogue.one(site)
        if not (report := results.overview):
            return show(results, "day", [nothing_analysed(results)])
        return show(results, "day", day_view(results, report, date, series or []))

    @router.get("/sites/{site}/health")
    def health_page(
        site: str, year: Annotated[int | None, Query(ge=FIRST_DAY.year, le=LAST_DAY.year)] = None
    ) -> Response:
        results = catalogue.one(site)
        return show(results, "health", health(results, year))

    @router.get("/sites/{site}/{view}")
    def study_page(site: str, view: str, months: str | None = None) -> Response:
        results = catalogue.one(site)
        if view not in _STUDIES:
            raise HTTPException(404, f"there is no such view; the views are {', '.join(TITLES)}")
        if not (report := results.report):
            return show(results, view, [nothing_analysed(results)])
        report, choices = chosen_months(results, report, view, months)
        return show(results, view, [*choices, *_STUDIES[view](results, report)])

    return router


def _site_page(
    catalogue: Catalogue, results: Results, view: str, blocks: Iterable[Block]
) -> Response:
    if results.site.path in catalogue.broken_files():
        blocks = [broken_file(results.site.path, in_use=True), *blocks]
    return render(
        Page(
            TITLES[view],
            list(blocks),
            fleet_links(catalogue, results.site.id),
            site_title(results),
            site_links(results, view),
            f"Days and times are the site's: {results.site.timezone}.",
            _REFRESH_S.get(view, _SLOW_REFRESH_S),
            results.page("live/figures") if view == "live" else "",
        )
    )


def fleet_links(catalogue: Catalogue, current: str | None = None) -> list[Link]:
    """`current` is a site's id, or empty for the fleet."""
    sites = [Link(r.site.name, r.page("live"), r.site.id == current) for r in catalogue.all()]
    return [Link("Fleet", "/", current == ""), *sites]
