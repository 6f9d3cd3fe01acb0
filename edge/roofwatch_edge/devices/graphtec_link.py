"""The Graphtec protocol on a TCP connection: queries, and their text or block replies."""

import re
import socket
import time

_BLOCK_HEADER = re.compile(rb"#6(\d{6})")
_LONGEST_REPLY = 4096


class ProtocolError(Exception):
    """The logger's reply cannot be used. The message says why."""


class GraphtecLink:
    """After any error the replies may be out of step: close the link and open another."""

    def __init__(self, address: tuple[str, int], timeout_s: float) -> None:
        self._socket = socket.create_connection(address, timeout_s)
        self._timeout_s = timeout_s
        self._deadline = 0.0
        self._received = b""

    def close(self) -> None:
        self._socket.close()

    def text(self, name: str) -> str:
        """The reply to the query `name?`, less the name that it repeats."""
        self._ask(name)
        while b"\n" not in self._received:
            self._receive()
        line, _, self._received = self._received.partition(b"\n")
        reply = line.decode("ascii", "replace").strip()
        match = re.fullmatch(rf":?{re.escape(name.lstrip(':'))}[A-Z]*[\s:]\s*(.+)", reply, re.I)
        if not match:
            raise ProtocolError(f"it answered {name}? with {reply[:60]!r}; check host and port")
        return match[1]

    def block(self, name: str) -> bytes:
        """The payload of a block. It is read by its length, since it may hold line ends."""
        self._ask(name)
        header = self._take(8)
        match = _BLOCK_HEADER.fullmatch(header)
        if not match or int(match[1]) > _LONGEST_REPLY:
            raise ProtocolError(f"it answered {name}? with {header!r}, not with a sample")
        return self._take(int(match[1]))

    def _ask(self, name: str) -> None:
        # Some models may end a block with CR LF, which can arrive before or after this query.
        if self._received.strip(b"\r\n"):
            raise ProtocolError("it sent more than was asked for")
        self._deadline = time.monotonic() + self._timeout_s
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(f"{name}?\r\n".encode())
        self._received = b""
        while not self._received:
            self._receive()
            self._received = self._received.lstrip(b"\r\n")

    def _take(self, size: int) -> bytes:
        while len(self._received) < size:
            self._receive()
        taken, self._received = self._received[:size], self._received[size:]
        return taken

    def _receive(self) -> None:
        if len(self._received) > _LONGEST_REPLY:
            raise ProtocolError("its reply has no end; check host and port")
        if (left_s := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        self._socket.settimeout(left_s)
        if not (data := self._socket.recv(_LONGEST_REPLY)):
            raise ConnectionResetError("it closed the connection")
        self._received += data
