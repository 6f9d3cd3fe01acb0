"""The sites that a server shows."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastapi import HTTPException

from roofwatch_core.site import Site
from roofwatch_core.times import now_ms
from roofwatch_dashboards.web.results import Results
from roofwatch_store import Store


@dataclass(frozen=True)
class Catalogue:
    sites: Sequence[Callable[[], Site]]
    store: Store
    broken_files: Callable[[], Collection[Path]]

    def all(self) -> list[Results]:
        return [Results(self.store, current(), now_ms()) for current in self.sites]

    def one(self, site_id: str) -> Results:
        everything = {results.site.id: results for results in self.all()}
        if site_id not in everything:
            known = ", ".join(everything)
            raise HTTPException(404, f"there is no site {site_id!r:.80}; the sites are {known}")
        return everything[site_id]
