"""Listening sockets, and what to say when there can be none."""

import errno
import ipaddress
import socket

from roofwatch_core.errors import InputError

LOOPBACK = "127.0.0.1"


def checked_address(option: str, text: str) -> str:
    try:
        if "%" not in text:
            return str(ipaddress.ip_address(text.strip().strip("[]")))
    except ValueError:
        pass
    raise InputError(
        f"{option} {text!r}: give an IP address of this machine, or 0.0.0.0 for all of them"
    )


def bind(address: str, port: int) -> socket.socket:
    """Raises OSError or OverflowError for a port that cannot be had."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family, dualstack_ipv6=address == "::")
    except OSError as error:
        if error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
            raise InputError(
                f"this machine does not have the address {address}; "
                "give one that it has, or 0.0.0.0 for all of them"
            ) from None
        raise


def in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host
