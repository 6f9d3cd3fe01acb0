"""What the commands that run until they are stopped share."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

BrokerOption = Annotated[
    str,
    typer.Option(
        "--broker",
        metavar="URL",
        envvar="ROOFWATCH_BROKER",
        help="mqtt://HOST:PORT, or mqtts:// for TLS. The login is in ROOFWATCH_MQTT_USERNAME "
        "and ROOFWATCH_MQTT_PASSWORD.",
    ),
]
CaFileOption = Annotated[
    Path | None,
    typer.Option(
        "--ca-file",
        metavar="FILE",
        envvar="ROOFWATCH_MQTT_CA_FILE",
        help="The authority that signed the broker's certificate.",
        show_default="the system's",
    ),
]

ServedSitesArgument = Annotated[
    list[Path],
    typer.Argument(metavar="SITE...", help="Site files, or folders of them."),
]
MetricsPortOption = Annotated[
    int | None,
    typer.Option(
        "--metrics-port", metavar="PORT", help="Answer /healthz and /metrics on this port."
    ),
]
MetricsHostOption = Annotated[
    str, typer.Option("--metrics-host", metavar="ADDRESS", help="Where --metrics-port listens.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="NUMBER",
        min=1,
        max=1000,
        help="How many sites are analysed at once, each in a process of its own.",
        show_default="by the number of cores",
    ),
]
DaskOption = Annotated[
    str | None,
    typer.Option(
        "--dask",
        metavar="ADDRESS",
        envvar="ROOFWATCH_DASK",
        help="Analyse on the Dask cluster with this scheduler, such as tcp://HOST:8786.",
    ),
]


_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def stop_signals() -> Iterator[Callable[[], None]]:
    """Gives a function that waits for Ctrl-C or SIGTERM.

    Inside the block no such signal interrupts anything, so a shutdown always completes.
    """
    received: list[int] = []

    def wait() -> None:
        while not received:
            time.sleep(0.25)

    # Under nohup, SIGHUP is ignored and has to stay so.
    numbers = [
        n for n in _STOP_SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN
    ]
    previous = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield wait
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
