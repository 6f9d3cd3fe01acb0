"""Tells systemd that the agent is ready and alive. Without systemd this does nothing."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Send a line of the sd_notify protocol, such as READY=1."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
