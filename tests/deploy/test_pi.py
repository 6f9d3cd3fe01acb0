"""One Pi and `serve`, as in docs/server.md. The Pi is a folder, and the network is loopback."""

import os
import re
import shlex
import shutil
import ssl
import stat
import subprocess
import sys
from pathlib import Path

import httpx

from roofwatch_store import open_store
from tests.support.command import running
from tests.support.delivery import site_text, stored
from tests.support.deployment import Deployment, read_env, write_site
from tests.support.installing import build_wheel
from tests.support.services import wait_until
from tests.support.stack import unit_values

THERMOMETER = """
[site]
id = "roof"
timezone = "UTC"
[sources.logger]
type = "ds18b20"
interval = "1s"
[sources.logger.channels]
a = { sensor = "28-0316a2794bff", unit = "degC" }
"""


def install(folder, root, source):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["sh", folder / "install.sh", "--root", root, source]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})


def test_the_installed_agent_delivers_to_serve_over_tls(tmp_path):
    site = write_site(tmp_path, "roof", THERMOMETER)
    addresses = ["--broker-listen", "127.0.0.2", "--listen", "127.0.0.2"]
    deployment = Deployment(tmp_path, "serve", *addresses, sites=[site])
    deployment.deploy("init", "--host", "127.0.0.2")
    root, folder = tmp_path / "pi", shutil.copytree(deployment.path / "pi/roof", tmp_path / "roof")
    (root / "etc/roofwatch").mkdir(parents=True)
    (root / "etc/roofwatch/site.toml").write_text(site_text())

    assert "usage:" in install(folder, root, "roofwatch").stderr
    result = install(folder, root, build_wheel(tmp_path))
    assert result.returncode == 0, result.stderr
    assert (root / "etc/roofwatch/site.toml.old").read_text() == site_text()
    assert stat.S_IMODE((root / "etc/roofwatch/edge.env").stat().st_mode) == 0o600

    def rooted(text):
        return re.sub("^/", f"{root}/", text)

    unit = root / "etc/systemd/system/roofwatch-edge.service"
    (root / "var/lib").mkdir(parents=True)
    command = [*map(rooted, shlex.split(*unit_values(unit, "ExecStart"))), "--clock", "trust"]
    login = read_env(root / unit_values(unit, "EnvironmentFile")[0].lstrip("/"))
    environment = {name: rooted(value) for name, value in login.items()}
    sensor = tmp_path / "sys/bus/w1/devices/28-0316a2794bff"
    sensor.mkdir(parents=True)
    scratchpad = "72 01 4b 46 7f ff 0e 10 57"
    (sensor / "w1_slave").write_text(f"{scratchpad} : crc=57 YES\n{scratchpad} t=23125\n")
    environment["ROOFWATCH_SYSFS"] = str(tmp_path / "sys")

    [serve] = re.findall("^  roofwatch (serve .*)", deployment.shown, re.MULTILINE)
    with (
        (tmp_path / "log").open("w") as log,
        running(
            "-v", *shlex.split(serve), "--port", 0, stdout=subprocess.PIPE, stderr=log
        ) as server,
        open_store(tmp_path / "roofwatch-data") as store,
    ):
        pages, broker = (server.stdout.readline().decode().split()[1] for _ in range(2))
        assert broker == login["ROOFWATCH_BROKER"] == f"mqtts://127.0.0.2:{deployment.port}"
        with subprocess.Popen([*command, "--flush", "1s"], env=environment, stderr=log) as agent:
            try:
                assert set(wait_until(lambda: stored(store), "samples").values()) == {23.125}
            finally:
                agent.terminate()
        assert pages.startswith("https://127.0.0.2:")
        trust = ssl.create_default_context(cafile=deployment.ca_file)
        with httpx.Client(base_url=pages, verify=trust, timeout=60) as browser:
            assert browser.get("/").status_code == 401
            assert "roof" in browser.get("/", auth=("admin", deployment.secret("pages"))).text
    assert (agent.returncode, server.returncode) == (0, 0)
    logged = (tmp_path / "log").read_text()
    assert "Traceback" not in logged
    assert not [secret for secret in deployment.secrets() if secret in logged]
