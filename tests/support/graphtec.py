"""A stand-in for a Graphtec logger on loopback, built from what is known of the protocol."""

import re
import socket
import socketserver
import struct
import threading
from contextlib import suppress

OFF = 0x7FFE


class GraphtecEmulator:
    """`inputs` maps each input that is switched on to its (kind, range, count)."""

    def __init__(self, inputs, model="GL800", size=20):
        self.inputs = dict(inputs)
        self.model = model
        self.size = size
        self.only_enabled = False
        self.off_word = OFF
        self.tail = bytes(28)
        self.terminator = b""
        self.bytewise = False
        self.replies = {}
        """Replies that replace the usual ones, by query."""
        self.received = []
        self.connections = []

    def __enter__(self):
        emulator = self

        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self):
                emulator.connections.append(self.connection)
                with suppress(OSError):
                    for line in self.rfile:
                        emulator.received.append(line)
                        reply = emulator.answer(line.decode().strip())
                        step = 1 if emulator.bytewise else len(reply) + 1
                        for start in range(0, len(reply), step):
                            self.wfile.write(reply[start : start + step])

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self.port = self._server.server_address[1]
        self.keys = f'type = "graphtec"\nhost = "127.0.0.1"\nport = {self.port}\n'
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self.hang_up()
        self._server.server_close()

    def hang_up(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def answer(self, query):
        if query in self.replies:
            return self.replies[query]
        if query == ":MEAS:OUTP:ONE?":
            return self._sample()
        text = self._text(query)
        return f"{text}\r\n".encode() if text else b""

    def _text(self, query):
        if query == "*IDN?":
            return f"*IDN GRAPHTEC,{self.model},0,1.00"
        if query == ":INFO:CH?":
            return f":INFO:CH {self.size}"
        if match := re.fullmatch(r":AMP:CH(\d+)(:INP|:RANG)?\?", query):
            kind, range_, _ = self.inputs.get(int(match[1]), ("OFF", "NONE", 0))
            if match[2]:
                return f"{query[:-1]} {kind if match[2] == ':INP' else range_}"
            if self.model == "GL840":
                return f"{query[:-1]}:INP {kind};TEMPR {range_};RANG NONE"
        return None

    def _sample(self):
        words = [
            self.inputs[number][2] if number in self.inputs else self.off_word
            for number in range(1, self.size + 1)
            if number in self.inputs or not self.only_enabled
        ]
        payload = struct.pack(f">{len(words)}h", *words) + self.tail
        return b"#6%06d" % len(payload) + payload + self.terminator
