"""The web application: pages, interface, files, and what it answers when something is wrong."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from roofwatch_core import __version__
from roofwatch_core.errors import RoofwatchError
from roofwatch_core.site import Site
from roofwatch_dashboards.web.api import api_router
from roofwatch_dashboards.web.blocks import Link, Notice
from roofwatch_dashboards.web.catalogue import Catalogue
from roofwatch_dashboards.web.limits import BadRequestError
from roofwatch_dashboards.web.pages import fleet_links, page_router
from roofwatch_dashboards.web.rendering import Page, asset, asset_paths, render
from roofwatch_dashboards.web.results import API
from roofwatch_dashboards.web.views.api_docs import api_docs
from roofwatch_store import Store

_SCHEMA = f"{API}/openapi.json"
_TITLES = {404: "Not found", 503: "The store cannot be read"}


def create_app(
    sites: Sequence[Callable[[], Site]],
    store: Store,
    broken_files: Callable[[], Collection[Path]] = tuple,
) -> FastAPI:
    """Each of the sites is a function that gives it as its file now stands."""
    catalogue = Catalogue(sites, store, broken_files)
    app = FastAPI(
        title="Roofwatch",
        version=__version__,
        description="The stored results, as the pages show them. A refusal says why in `detail`.",
        openapi_url=_SCHEMA,
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.include_router(api_router(catalogue))
    app.include_router(page_router(catalogue))

    @app.get(f"{API}/docs", include_in_schema=False)
    def docs() -> Response:
        example = next((results.site.id for results in catalogue.all()), None)
        blocks = list(api_docs(app.openapi(), _SCHEMA, example))
        return render(Page("JSON and CSV interface", blocks, fleet_links(catalogue)))

    @app.get("/static/{name}", include_in_schema=False)
    def static(name: str, request: Request) -> Response:
        if name not in asset_paths():
            raise HTTPException(404, "there is no such file")
        file = asset(name)
        headers = {"Cache-Control": "max-age=31536000, immutable", "Vary": "Accept-Encoding"}
        if "gzip" not in request.headers.get("Accept-Encoding", ""):
            return Response(file.content, 200, headers, file.media_type)
        return Response(file.packed, 200, headers | {"Content-Encoding": "gzip"}, file.media_type)

    def refuse(request: Request, error: Exception) -> Response:
        status, message = _explained(error)
        if request.url.path.startswith("/api/"):
            return JSONResponse({"detail": message}, status)
        title = _TITLES.get(status, "That cannot be shown")
        notice = Notice("bad", title, message, Link("To the fleet", "/"))
        response = render(Page(title, [notice], fleet_links(catalogue)), status)
        if status == 503:
            response.headers["Refresh"] = "10"
        return response

    for kind in (RoofwatchError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, refuse)
    return app


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        return 400, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    return 400 if isinstance(error, BadRequestError) else 503, str(error)
