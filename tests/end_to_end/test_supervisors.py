"""The example units and the compose file. Their commands run as a supervisor would run them."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from deploy.results.record.folder import open_record
from deploy.scenario.trace_files import EXAMPLES
from tests.commands import ROOT, SLOTBID, Running, need, wait_for
from tests.logs import entries

UNITS = ("slotbid-bs.service", "slotbid-ue@.service")
# In a mount namespace, /opt gains slotbid, /var/lib becomes a folder of the test, and `bs` a name.
_SET_UP = """
mkdir opt lib
mount --rbind /opt opt
mount -t tmpfs none /opt
find "$PWD/opt" -mindepth 1 -maxdepth 1 ! -name slotbid -exec ln -s {} /opt ';'
ln -s "$1" /opt/slotbid
mount --bind lib /var/lib
printf '127.0.0.1 localhost\n127.0.0.2 bs\n' >hosts
mount --bind hosts /etc/hosts
ip link set lo up
echo ready
read -r _
"""


class Machine:
    """Network and mount namespaces, with no link to any other."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        command = ["unshare", "--net", "--mount", "sh", "-ec", _SET_UP, "sh", sys.prefix]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.holder = subprocess.Popen(command, cwd=folder, **pipes)
        assert self.holder.stdout.readline() == b"ready\n"

    def start(self, command, environment, folder="/"):
        enter = ["nsenter", "--net", "--mount", f"--target={self.holder.pid}"]
        variables = [f"{name}={value}" for name, value in environment.items()]
        words = [*enter, "env", "-i", "-C", folder, *variables, *command]
        self.started.append(Running(words, self.folder, len(self.started)))
        return self.started[-1]


@pytest.fixture
def machine(tmp_path):
    need("namespaces need root and iproute2" if os.geteuid() or not shutil.which("ip") else None)
    machine = Machine(tmp_path)
    yield machine
    for running in machine.started:
        if not running.has_ended:
            running.process.kill()
            running.process.wait()
    machine.holder.communicate()


def follow(station, machine):
    """Find the record that it names, as the test sees it."""
    folder = wait_for(lambda: re.search(r"record is in (.*)\n", station.err) or station.has_ended)
    assert not station.has_ended, station.err
    inside = Path("/var/lib/slotbid", folder[1])
    station.record = machine.folder / "lib" / inside.relative_to("/var/lib")
    return station


def kill_and_restart(machine, start_station, ues, check_health):
    """The cell goes on in a new record. Gives the base station's status after SIGTERM."""
    first = follow(start_station(), machine)
    first.until("joined", len(ues))
    first.until_more_slots()
    first.process.kill()
    first.process.wait()
    second = follow(start_station(), machine)
    second.until("joined", len(ues))
    second.until_more_slots()
    check_health()
    for ue in ues:
        ue.process.terminate()
    for ue in ues:
        assert entries(ue.finish().err)[-1] == ("INFO", "left the cell")
    second.process.terminate()
    status = second.process.wait(60)
    assert "ERROR" not in dict(entries(second.err))
    before, after = open_record(first.record), open_record(second.record)
    assert after.path == before.path / after.header.run
    assert sum(ue["fragments_sent"] > 0 for ue in after.summary.as_dict()["ues"]) == len(ues)
    assert after.summary.losses == 0
    about = json.loads((after.path / "run.json").read_text())
    assert (about["open"], about["paced"]) == (True, True)
    assert after.summary.as_dict()["wire"]["security"] == "curve"
    return status


def unit(name):
    values = defaultdict(list)
    for key, value in re.findall(r"^(\w+)=(.*)", (EXAMPLES / name).read_text(), re.MULTILINE):
        values[key].append(value)
    return values


@pytest.mark.long
def test_systemd_accepts_the_units_as_they_are_printed(slotbid):
    need(None if shutil.which("systemd-analyze") else "systemd-analyze comes with systemd")
    for name in UNITS:
        (slotbid.folder / name).write_text(slotbid("examples", name).out)
    check = ["systemd-analyze", "verify", *(f"./{name}" for name in UNITS)]
    done = subprocess.run(check, cwd=slotbid.folder, capture_output=True, text=True, check=False)
    assert (done.returncode, "slotbid" in done.stdout + done.stderr) == (0, False), done.stderr


@pytest.mark.long
def test_the_units_commands_run_a_cell_that_outlasts_its_base_station(machine):
    subprocess.run([SLOTBID, "keygen", machine.folder / "etc/slotbid"], check=True)

    def start(name):
        settings, credentials = unit(name), machine.folder / f"credentials{len(machine.started)}"
        credentials.mkdir()
        for file, source in (text.split(":/") for text in settings["LoadCredential"]):
            shutil.copy(machine.folder / source, credentials / file)
        for folder in settings["StateDirectory"]:
            (machine.folder / "lib" / folder).mkdir(exist_ok=True)
        environment = dict(text.split("=", 1) for text in settings["Environment"])
        command = settings["ExecStart"][0].replace("${CREDENTIALS_DIRECTORY}", str(credentials))
        return machine.start(shlex.split(command), environment)

    def check_health():
        fetch = "import urllib.request as r; r.urlopen('http://127.0.0.1:9555/healthz')"
        machine.start([sys.executable, "-c", fetch], {}).finish()

    ues = [start(UNITS[1]) for _ in range(2)]
    status = kill_and_restart(machine, lambda: start(UNITS[0]), ues, check_health)
    assert str(status) in unit(UNITS[0])["SuccessExitStatus"]


def instructions(name):
    text = (EXAMPLES / "Containerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{name} (.*)", text, re.MULTILINE)


def test_the_image_is_given_all_that_the_package_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = {source for line in instructions("COPY") for source in line.split()[:-1]}
    assert copied == {"pyproject.toml", project["project"]["readme"], *packages}


@pytest.mark.long
def test_the_compose_files_commands_run_a_cell_that_outlasts_its_base_station(machine):
    services = yaml.safe_load((EXAMPLES / "compose.yaml").read_text())["services"]
    (entrypoint,), (folder,) = instructions("ENTRYPOINT"), instructions("WORKDIR")
    for volume in {text.split(":")[1] for each in services.values() for text in each["volumes"]}:
        assert volume in " ".join(instructions("RUN")).split()  # so the image's user owns it
        machine.start(["mkdir", "-p", volume], {}).finish()

    def start(name, command=None):
        service = services[name]
        environment = {"PATH": "/opt/slotbid/bin:/usr/bin:/bin"} | {
            variable: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value)
            for variable, value in service.get("environment", {}).items()
        }
        own = service.get("entrypoint", json.loads(entrypoint)) + service.get("command", [])
        return machine.start(command or own, environment, folder)

    def check_health():
        start("bs", services["bs"]["healthcheck"]["test"][1:]).finish()

    def start_station():
        start("keygen").finish()  # as at each `up`
        return start("bs")

    start("keygen").finish()
    ues = [start("ue") for _ in range(3)]
    assert kill_and_restart(machine, start_station, ues, check_health) == 143
