"""Delivering an outbox: in order, to each target once, and again until it has arrived."""

import logging
from collections.abc import Callable, Sequence

from roofwatch_analytics.alerts.ledger import Message
from roofwatch_analytics.alerts.targets import Target
from roofwatch_analytics.alerts.wording import length
from roofwatch_core.times import DAY_MS, MINUTE_MS, SECOND_MS

log = logging.getLogger(__name__)

GIVE_UP_MS = 7 * DAY_MS
_FIRST_PAUSE_MS, _LONGEST_PAUSE_MS = 5 * SECOND_MS, 5 * MINUTE_MS


class Courier:
    """A failing target rests for all outboxes at once, so it holds up nothing for long."""

    def __init__(self) -> None:
        self._pauses: dict[str, tuple[int, int]] = {}
        """When each failing target last failed, and for how long it then rests."""

    def deliver(
        self,
        outbox: list[Message],
        targets: Sequence[Target],
        now_ms: int,
        save: Callable[[], None],
    ) -> None:
        """Calls `save` after each step, so that a restart repeats nothing."""
        for message in list(outbox):
            for target in targets:
                if target.fingerprint not in message.reached and self._try(target, message, now_ms):
                    message.reached.append(target.fingerprint)
                    save()
            owed = [target.label for target in targets if target.fingerprint not in message.reached]
            if owed and now_ms - message.created_ms < GIVE_UP_MS:
                continue
            if owed:
                log.error("Gave up sending %r to %s", message.title, ", ".join(owed))
            outbox.remove(message)
            save()

    def _try(self, target: Target, message: Message, now_ms: int) -> bool:
        failed_ms, pause_ms = self._pauses.get(target.fingerprint, (0, 0))
        if 0 <= now_ms - failed_ms < pause_ms:
            return False
        if target.send(message):
            self._pauses.pop(target.fingerprint, None)
            return True
        if not pause_ms:
            log.warning(
                "Cannot send to %s; trying again for %s. Check it with `roofwatch alerts test`",
                target.label,
                length(GIVE_UP_MS),
            )
        pause_ms = min(max(2 * pause_ms, _FIRST_PAUSE_MS), _LONGEST_PAUSE_MS)
        self._pauses[target.fingerprint] = (now_ms, pause_ms)
        return False
