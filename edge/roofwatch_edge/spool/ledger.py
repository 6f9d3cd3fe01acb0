"""Whose spool a folder is, and what it has lost. This outlasts restarts."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from roofwatch_core.errors import BadMessageError, InputError
from roofwatch_core.health import Loss, LossKind
from roofwatch_core.times import Span, hull, now_ms
from roofwatch_edge.durable import load_state, save_state

log = logging.getLogger(__name__)

_MAX_LOSSES = 20


@dataclass
class _Content:
    site: str
    losses: list[Loss]


class Ledger:
    def __init__(self, folder: Path, site: str, *, has_samples: bool) -> None:
        self._path = folder / "spool.json"
        self._content = _Content(site, [])
        self._growing: Loss | None = None
        self._saved = False
        try:
            found = load_state(self._path, _Content)
        except BadMessageError:
            self.note(LossKind.DAMAGED, f"{self._path.name} was unreadable and is new", rows=0)
            return
        if found and found.site == site:
            self._content, self._saved = found, True
        elif found and has_samples:
            raise InputError(
                f"{folder} holds samples of the site {found.site}, not of {site}; "
                "give each site its own --spool folder"
            )
        self.save()

    @property
    def losses(self) -> list[Loss]:
        return list(self._content.losses)

    def note(
        self, kind: LossKind, detail: str, rows: int | None = None, span: Span | None = None
    ) -> None:
        """One unbroken run of losses with the same cause makes one entry."""
        loss = Loss(kind, now_ms(), detail, rows, span)
        log.error("The spool reports %s", loss)
        earlier, losses = self._growing, self._content.losses
        if earlier and (earlier.kind, earlier.detail) == (kind, detail):
            total = (earlier.rows or 0) + (rows or 0) or None
            loss = replace(loss, rows=total, span=hull([earlier.span, span]))
            losses.pop()
        self._content.losses = [*losses, loss][-_MAX_LOSSES:]
        self._growing, self._saved = loss, False
        self.save()

    def end_run_of_drops(self) -> None:
        if self._growing and self._growing.kind == LossKind.DROPPED:
            self._growing = None

    def save(self) -> None:
        """On a full disk this waits for a later call; the health report has the losses anyway."""
        if not self._saved:
            with suppress(OSError):
                save_state(self._path, self._content)
                self._saved = True
