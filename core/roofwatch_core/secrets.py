"""Secrets come from the environment, or from a file that the environment names."""

import os
from pathlib import Path

from roofwatch_core.errors import InputError


def read_secret(variable: str) -> str | None:
    """The value of `variable`, else the content of the file in `variable`_FILE, else None."""
    if value := os.environ.get(variable):
        return value
    if not (path := os.environ.get(f"{variable}_FILE")):
        return None
    try:
        return Path(path).read_text(encoding="utf-8-sig").strip("\r\n")
    except (OSError, UnicodeDecodeError):
        raise InputError(
            f"{variable}_FILE names {path}, which cannot be read as text; "
            "check the path and its permissions"
        ) from None
