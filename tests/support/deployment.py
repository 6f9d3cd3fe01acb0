"""Deployments made by the real command, and MQTT clients that log in to them."""

import os
import shlex
import threading
from contextlib import contextmanager

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from typer.testing import CliRunner

from roofwatch.cli import build_app
from tests.support.delivery import Peer, site_text
from tests.support.services import free_port, wait_until


def write_site(folder, name, text=None):
    path = folder / f"{name}.toml"
    path.write_text(text or site_text(site=name))
    return path


def read_env(path):
    return dict(word.split("=", 1) for word in shlex.split(path.read_text(), comments=True))


def deploy(*arguments):
    """The command's output. It runs in this process for speed, under the strictest umask."""
    usual = os.umask(0o077)
    try:
        words = ["deploy", *map(str, arguments)]
        result = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    finally:
        os.umask(usual)
    assert result.exit_code == 0, result.output
    return result.stdout


class RefusedError(Exception):
    pass


class Deployment:
    """Of the sites `roof` and `barn`, unless other files are given."""

    def __init__(self, parent, kind, *options, sites=None):
        self.path, self.port = parent / "server", free_port()
        self.sites = sites or [write_site(parent, name) for name in ("roof", "barn")]
        self.ca_file = self.path / "authority/ca.crt"
        where = ["--host", "127.0.0.1", "--broker-port", self.port]
        self.shown = self.deploy("init", *self.sites, "--for", kind, *where, *options)

    def deploy(self, command, *arguments):
        return deploy(command, self.path, *arguments)

    def secret(self, name):
        return (self.path / "secrets" / name).read_text().strip()

    def secrets(self):
        files = [p for p in (self.path / "secrets").rglob("*") if p.is_file()]
        keys = [p for p in (*files, self.path / "tls/server.key") if p.suffix == ".key"]
        return [p.read_text().splitlines()[1 if p in keys else 0] for p in {*files, *keys}]

    def password(self, site):
        return read_env(self.path / "pi" / site / "edge.env")["ROOFWATCH_MQTT_PASSWORD"]

    @contextmanager
    def client(self, user, *topics, password=None, client_id="", will=None):
        """Connected by verified TLS. The broker may grant or refuse the subscriptions."""
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not client_id,
            reconnect_on_failure=False,
        )
        client.tls_set(str(self.ca_file))
        if user:
            client.username_pw_set(user, password or self.password(user))
        if will:
            client.will_set(*will, qos=1)
        party, answers, subscribed = Peer(client), [], threading.Event()
        client.on_connect = lambda *result: answers.append(result[3])
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            if wait_until(lambda: answers, "the broker's answer")[0].is_failure:
                raise RefusedError(answers[0])
            if topics:
                client.subscribe([(topic, 1) for topic in topics])
                assert subscribed.wait(30)
            yield party
        finally:
            client.disconnect()
            client.loop_stop()

    def admits(self, user, password=None):
        try:
            with self.client(user, password=password):
                return True
        except RefusedError:
            return False
