"""Loggers that stay on winter time, in a zone that does not.

Only a file that runs through a change shows it, and that decides for all files of its source:
read differently, the summer files would be an hour out from each other.
"""

from collections.abc import Sequence
from datetime import tzinfo
from itertools import pairwise

from roofwatch_core.errors import InputError
from roofwatch_core.site import Source
from roofwatch_core.times import DAY_MS, Span, to_datetime
from roofwatch_ingest.files.zones import Crossing, changes_around, fixed_zone, offset_at
from roofwatch_store import Store


class Clocks:
    """Without a store, nothing is known of earlier imports or remembered for later ones."""

    def __init__(self, site_id: str, store: Store | None) -> None:
        self._site_id = site_id
        self._store = store

    def winter_zone(self, source: Source, crossings: Sequence[Crossing]) -> tzinfo | None:
        """The fixed zone in which to read the source's files; None to read them in its own."""
        followed = [crossing for crossing in crossings if crossing.followed]
        # An export in local time may simply leave the repeated hour out.
        steady = [c for c in crossings if not c.followed and not (followed and c.change.repeats)]
        remembered_ms = self._remembered_offset_ms(source)
        if remembered_ms is None and not steady:
            return None
        offset_ms = _winter_offset_ms(steady[0]) if remembered_ms is None else remembered_ms
        zone = fixed_zone(offset_ms)
        setting = f'timezone = "{zone}" under [sources.{source.name}]'
        evidence = (
            f"runs evenly through the clock change of {_day(steady[0])}"
            if steady
            else "stayed on winter time in an earlier import"
        )
        if followed:
            raise InputError(
                f"the logger of source {source.name} {evidence}, but follows the change of "
                f"{_day(followed[0])}. Import the files on winter time with {setting}, and the "
                f'others with timezone = "{source.timezone}"'
            )
        if remembered_ms is None and self._has_summer_data(source, offset_ms):
            raise InputError(
                f"the logger of source {source.name} {evidence}, so it stays on winter time, but "
                f"its summer data in the store may have been read as {source.timezone}. Set "
                f"{setting}; if that data came from files, import them all into a new store"
            )
        return zone

    def remember(self, source: Source, zone: tzinfo) -> None:
        if self._store:
            content = {"format": 1, "zone": str(source.timezone), "offset_ms": offset_at(zone, 0)}
            self._store.put_document(self._site_id, _key(source), content)

    def _remembered_offset_ms(self, source: Source) -> int | None:
        content = self._store.document(self._site_id, _key(source)) if self._store else None
        if content and content["zone"] == str(source.timezone):
            return int(content["offset_ms"])
        return None

    def _has_summer_data(self, source: Source, winter_ms: int) -> bool:
        if not self._store or not (stored := self._store.raw_extent(self._site_id, source.name)):
            return False
        around = stored.widened(366 * DAY_MS)
        changes = changes_around(source.timezone, around.start_ms, around.end_ms)
        summers = [
            Span(change.at_ms, following.at_ms) & stored
            for change, following in pairwise(changes)
            if change.after_ms != winter_ms
        ]
        return any(self._store.raw_extent(self._site_id, source.name, s) for s in summers if s)


def _key(source: Source) -> str:
    return f"import/winter-time/{source.name}"


def _winter_offset_ms(crossing: Crossing) -> int:
    return min(crossing.change.before_ms, crossing.change.after_ms)


def _day(crossing: Crossing) -> str:
    return to_datetime(crossing.change.odd_hour.start_ms).date().isoformat()
