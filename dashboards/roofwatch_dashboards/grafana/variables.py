"""Dashboard variables. All are filled from the store, so a new site or array appears by itself."""

from grafana_foundation_sdk.builders import dashboard as builders
from grafana_foundation_sdk.models.dashboard import (
    VariableHide,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

from roofwatch_dashboards.grafana.queries import SITE, about, one
from roofwatch_dashboards.grafana.sdk import DATA_SOURCE

Variable = builders.QueryVariable


def sites(first: str | None) -> Variable:
    variable = _query("site", 'SHOW TAG VALUES FROM "tables" WITH KEY = "site"').label("Site")
    return variable.current(VariableOption(text=first, value=first)) if first else variable


def owners(name: str, section: str) -> Variable:
    """The arrays, comparisons or collectors of the site."""
    return _subjects(name, section).regex(rf"/^{section}\.(.*)$/")


def channels() -> Variable:
    """Measured and derived ones. The first is chosen at the start."""
    return _subjects("channel", "(channels|derived)").multi(True)


def setting(name: str) -> Variable:
    """A text that the analytics keep about the site."""
    return _hidden(name, f'SELECT "{name}_text" FROM "tables" WHERE {about("site")}')


def side(name: str, role: str) -> Variable:
    """The name of a comparison's `array` or `reference`."""
    pair = about(one("comparisons", "comparison"))
    return _hidden(name, f'SELECT "{role}_text" FROM "tables" WHERE {pair}')


def series(name: str, key: str, value: str) -> Variable:
    """The subjects of the site that have this `unit` or `role`."""
    listed = about(r"site\.series")
    query = f'SELECT "key_text" FROM "tables" WHERE {listed} AND "{key}_text" = \'{value}\''
    return all_of(_hidden(name, query))


def _subjects(name: str, section: str) -> Variable:
    condition = rf'{SITE} AND "subject" =~ /^{section}\./'
    query = f'SHOW TAG VALUES FROM "totals" WITH KEY = "subject" WHERE {condition}'
    return _query(name, query).label(name.capitalize())


def all_of(variable: Variable) -> Variable:
    everything = VariableOption(text=["All"], value=["$__all"])
    return variable.multi(True).include_all(True).current(everything)


def _hidden(name: str, query: str) -> Variable:
    variable = _query(name, query).hide(VariableHide.HIDE_VARIABLE)
    # Grafana would prefer a stale value in a bookmark or a link to the store's.
    variable.build().skip_url_sync = True
    return variable


def _query(name: str, query: str) -> Variable:
    return (
        Variable(name)
        .datasource(DATA_SOURCE)
        .query(query)
        .definition(query)
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.ALPHABETICAL_CASE_INSENSITIVE_ASC)
    )
