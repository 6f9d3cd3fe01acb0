"""One view, before it is laid out as a dashboard."""

from collections.abc import Sequence
from dataclasses import dataclass

from grafana_foundation_sdk.builders import dashboard as builders

from roofwatch_dashboards.grafana.panels import Panel
from roofwatch_dashboards.grafana.variables import Variable

WHOLE_HISTORY = "now-20y"


@dataclass(frozen=True)
class View:
    name: str
    title: str
    description: str
    variables: Sequence[Variable]
    content: Sequence[Panel | builders.Row]
    since: str = WHOLE_HISTORY
    until: str = "now"
    refresh: str = "15m"
    of_one_site: bool = True


def uid_of(name: str) -> str:
    return f"roofwatch-{name}"
