"""Small files that a power cut leaves either old or new, never half written."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from roofwatch_core.disk import sync_folder
from roofwatch_core.errors import BadMessageError, NewerFormatError
from roofwatch_core.health import from_json
from roofwatch_core.wire import parse_json

FORMAT_VERSION = 1

T = TypeVar("T")


def write_durably(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_folder(path.parent)


def save_state(path: Path, state: Any) -> None:
    write_durably(path, json.dumps({"format": FORMAT_VERSION, **asdict(state)}).encode())


def load_state(path: Path, kind: type[T]) -> T | None:
    """None where there is no file yet. Raises BadMessageError for a damaged one."""
    try:
        content = parse_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise BadMessageError(str(error)) from None
    match content:
        case {"format": int(version)} if version > FORMAT_VERSION:
            raise NewerFormatError(f"a later release wrote {path}; upgrade Roofwatch")
    return from_json(kind, content)
