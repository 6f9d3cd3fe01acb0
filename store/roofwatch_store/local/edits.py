"""A change to a table, as the tail keeps it until it is folded into the Parquet files."""

from collections.abc import Iterable
from dataclasses import dataclass

from roofwatch_core.times import Span
from roofwatch_store.frame import Frame, merge


@dataclass(frozen=True)
class Edit:
    """Applying an edit twice equals applying it once, so a crash in a fold does no harm."""

    span: Span
    frame: Frame
    erases: bool
    """Whether what stood in the span goes first."""


def apply_edits(frame: Frame, edits: Iterable[Edit], span: Span) -> Frame:
    """The rows within `span` once the edits, oldest first, are made."""
    pieces = [frame.within(span)]
    for edit in edits:
        if not edit.span & span:
            continue
        if edit.erases:
            pieces = [_without(piece, edit.span) for piece in pieces]
        pieces.append(edit.frame.within(span))
    return merge(pieces)


def _without(frame: Frame, span: Span) -> Frame:
    return frame.outside(span) if frame.span and frame.span & span else frame
