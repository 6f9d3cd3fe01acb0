"""The views of a site, and the links to them."""

from roofwatch_dashboards.web.blocks import Link
from roofwatch_dashboards.web.results import Results

TITLES = {
    "live": "Live",
    "comparison": "Comparison",
    "performance": "Performance",
    "wind": "Wind and heat",
    "day": "Day",
    "collector": "Collector",
    "health": "Data health",
}


def site_links(results: Results, current: str | None = None) -> list[Link]:
    """Without the views for which the site has no equipment."""
    site = results.site
    needs = {
        "comparison": site.comparisons,
        "performance": site.arrays,
        "wind": site.arrays or site.weather.wind_direction,
        "collector": site.collectors,
    }
    return [
        Link(title, results.page(view), view == current)
        for view, title in TITLES.items()
        if needs.get(view, True) or view == current
    ]


def site_title(results: Results) -> str:
    name = results.site.name
    return name + " (simulated)" * (results.site.is_simulated and "simulated" not in name.lower())
