"""An MQTT broker inside this process, for installations that have none."""

import asyncio
import errno
import logging
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Self

from amqtt.broker import Broker as Engine

from roofwatch_core.errors import InputError
from roofwatch_core.mqtt import Broker

HOST = "127.0.0.1"

_LISTENER = "default"
_SHUTDOWN_S = 3.0


class EmbeddedBroker:
    """Listens on loopback, in a thread, for the length of a `with` block. Port 0 picks a free one.

    It keeps nothing across restarts and need not: agents hold their samples until the receipt.
    """

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._started: Future[None] = Future()
        self._stop: Future[None] = Future()

    @property
    def address(self) -> Broker:
        return Broker(HOST, self.port)

    def __enter__(self) -> Self:
        listener = _listen(self.port)
        self.port = listener.getsockname()[1]
        # Both log every client that comes or goes, some of them as errors with a traceback.
        for library in ("amqtt", "transitions"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        self._thread = threading.Thread(target=self._run, args=[listener], daemon=True)
        self._thread.start()
        self._started.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set_result(None)
        self._thread.join(2 * _SHUTDOWN_S)

    def _run(self, listener: socket.socket) -> None:
        with listener:
            try:
                asyncio.run(self._serve(listener))
            except Exception as error:
                if self._started.done():
                    raise
                self._started.set_exception(error)

    async def _serve(self, listener: socket.socket) -> None:
        log = logging.getLogger(__name__)
        asyncio.get_running_loop().set_exception_handler(
            lambda _, context: log.debug("Broker: %s", context["message"])
        )
        engine = Engine(
            {
                "listeners": {_LISTENER: {"type": "external"}},
                "plugins": {
                    "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                },
            }
        )
        await engine.start()
        accept = partial(engine.stream_connected, listener_name=_LISTENER)
        server = await asyncio.start_server(accept, sock=listener)
        self._started.set_result(None)
        await asyncio.wrap_future(self._stop)
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(engine.shutdown(), _SHUTDOWN_S)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use, perhaps by Mosquitto or another Roofwatch; "
                "stop that, or choose another port for the broker"
            ) from None
        raise InputError(f"the broker cannot use port {port}: {error}; choose another") from None
