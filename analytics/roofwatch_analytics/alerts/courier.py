"""Delivering messages: in order, to each target once, and again until they have arrived."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from roofwatch_analytics.alerts.ledger import Message
from roofwatch_analytics.alerts.targets import Target
from roofwatch_core.times import DAY_MS, MINUTE_MS, SECOND_MS
from roofwatch_core.wording import length

log = logging.getLogger(__name__)

GIVE_UP_MS = 7 * DAY_MS
_FIRST_PAUSE_MS, _LONGEST_PAUSE_MS = 5 * SECOND_MS, 5 * MINUTE_MS
_MOST_SITES_APART = 3
"""News from more at once, as when the broker is down, goes out as one message."""
_MOST_LISTED = 50


@dataclass(frozen=True, eq=False)
class Outbox:
    messages: list[Message]
    targets: Sequence[Target]
    save: Callable[[], None]
    """Called after each step, so that a restart repeats nothing."""


_Item = tuple[Outbox, Message]


class Courier:
    def __init__(self) -> None:
        self._pauses: dict[str, tuple[int, int]] = {}
        """When each failing target last failed, and for how long it then rests."""

    def deliver(self, outboxes: Sequence[Outbox], now_ms: int) -> None:
        targets: dict[str, Target] = {}
        owed: dict[str, list[_Item]] = defaultdict(list)
        for outbox in outboxes:
            for message in outbox.messages:
                for target in _unreached(outbox, message):
                    targets[target.fingerprint] = target
                    owed[target.fingerprint].append((outbox, message))
        for fingerprint, items in owed.items():
            self._serve(targets[fingerprint], items, now_ms)
        for outbox in outboxes:
            _clear(outbox, now_ms)

    def _serve(self, target: Target, items: list[_Item], now_ms: int) -> None:
        failed_ms, pause_ms = self._pauses.get(target.fingerprint, (0, 0))
        if 0 <= now_ms - failed_ms < pause_ms:
            return
        items.sort(key=lambda item: item[1].created_ms)
        as_one = len({outbox for outbox, _ in items}) > _MOST_SITES_APART
        for lot in [items] if as_one else [[item] for item in items]:
            if not target.send(_digest([message for _, message in lot])):
                self._rest(target, now_ms)
                return
            self._pauses.pop(target.fingerprint, None)
            for outbox, message in lot:
                message.reached.append(target.fingerprint)
                outbox.save()

    def _rest(self, target: Target, now_ms: int) -> None:
        _, pause_ms = self._pauses.get(target.fingerprint, (0, 0))
        if not pause_ms:
            log.warning(
                "Cannot send to %s; trying again for %s. Check it with `roofwatch alerts test`",
                target.label,
                length(GIVE_UP_MS),
            )
        pause_ms = min(max(2 * pause_ms, _FIRST_PAUSE_MS), _LONGEST_PAUSE_MS)
        self._pauses[target.fingerprint] = (now_ms, pause_ms)


def _unreached(outbox: Outbox, message: Message) -> list[Target]:
    return [target for target in outbox.targets if target.fingerprint not in message.reached]


def _clear(outbox: Outbox, now_ms: int) -> None:
    for message in list(outbox.messages):
        if unreached := ", ".join(target.label for target in _unreached(outbox, message)):
            if now_ms - message.created_ms < GIVE_UP_MS:
                continue
            log.error("Gave up sending %r to %s", message.title, unreached)
        outbox.messages.remove(message)
        outbox.save()


def _digest(messages: Sequence[Message]) -> Message:
    if len(messages) == 1:
        return messages[0]
    parts = [f"{message.title}\n{message.body}" for message in messages[:_MOST_LISTED]]
    parts += ["`roofwatch alerts list` shows the rest."] * (len(messages) > _MOST_LISTED)
    tone = "failure" if any(message.tone == "failure" for message in messages) else "success"
    title = f"{messages[0].title}, and {len(messages) - 1} more from other sites"
    return Message(title, "\n\n".join(parts), tone, messages[0].created_ms)
