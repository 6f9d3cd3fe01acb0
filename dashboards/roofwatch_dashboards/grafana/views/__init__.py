"""The eight views."""

from roofwatch_dashboards.grafana.views.collector import collector
from roofwatch_dashboards.grafana.views.comparison import comparison
from roofwatch_dashboards.grafana.views.fleet import fleet
from roofwatch_dashboards.grafana.views.health import health
from roofwatch_dashboards.grafana.views.performance import performance
from roofwatch_dashboards.grafana.views.timelines import day, live
from roofwatch_dashboards.grafana.views.wind import wind

VIEWS = (fleet, live, comparison, performance, wind, day, collector, health)
