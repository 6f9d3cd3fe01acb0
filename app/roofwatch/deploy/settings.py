"""What a deployment remembers between commands."""

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    SERVE = "serve"
    COMPOSE = "compose"
    SYSTEMD = "systemd"


@dataclass(frozen=True)
class Settings:
    kind: Kind
    hosts: tuple[str, ...]
    """The server's names and addresses. The sites use the first."""
    broker_listen: str = "127.0.0.1"
    broker_port: int = 8883
    listen: str | None = None
    """Where the pages or Grafana listen, over HTTPS. None is plain HTTP on loopback."""
    ingest_workers: int = 1
    source: str | None = None
    """What the image installs."""
