"""Real Mosquitto and InfluxDB servers on loopback, which a test can stop, kill and restart."""

import os
import shutil
import socket
import subprocess
import time
import urllib.request


def find_program(name):
    return shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, timeout_s=60):
    """Return the first truthy result of `condition`."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return result


class Server:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        log_path = self.folder / "server.log"
        with log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or self.answers(), type(self).__name__)
        assert self.process.poll() is None, log_path.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Mosquitto(Server):
    """At its default queue limits and without persistence, unless `settings` say otherwise."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        self.settings = settings
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def command(self):
        config = self.folder / "mosquitto.conf"
        # As root it would switch to a user who cannot read the test's folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        config.write_text(f"{user}listener {self.port} 127.0.0.1\n{self.settings}\n")
        return [find_program("mosquitto"), "-c", config]

    def answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class InfluxDB(Server):
    def __init__(self, folder, http_settings="", data_settings=""):
        super().__init__(folder)
        self.http_settings = http_settings
        self.data_settings = data_settings
        self.url = f"http://127.0.0.1:{self.port}"

    def command(self):
        config = self.folder / "influxdb.conf"
        config.write_text(f"""
            reporting-disabled = true
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            query-log-enabled = false
            {self.data_settings}
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {self.http_settings}
        """)
        return [find_program("influxd"), "run", "-config", config]

    def answers(self):
        try:
            with urllib.request.urlopen(f"{self.url}/ping", timeout=2):
                return True
        except OSError:
            return False
