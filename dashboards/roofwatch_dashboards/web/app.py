"""The web application."""

from collections.abc import Callable, Sequence

from fastapi import FastAPI, Response

from roofwatch_core.site import Site
from roofwatch_core.times import now_ms
from roofwatch_dashboards.web.rendering import Page, asset, render
from roofwatch_dashboards.web.results import Results
from roofwatch_dashboards.web.views.fleet import fleet
from roofwatch_store import Store


def create_app(sites: Sequence[Callable[[], Site]], store: Store) -> FastAPI:
    """Each of the sites is a function that gives it as its file now stands."""
    app = FastAPI(docs_url=None, redoc_url=None)

    @app.get("/")
    def fleet_page() -> Response:
        blocks = fleet([Results(store, site(), now_ms()) for site in sites])
        return render(Page("Fleet", blocks, [], refresh_s=5))

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        return Response(asset(name).content, media_type=asset(name).media_type)

    return app
