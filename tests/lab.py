"""A lab of network namespaces: three hosts and a desk that joins them, each with a real sshd."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psutil

from tests.commands import alive, wait_for

HOSTS = {"a": "10.77.0.11", "b": "10.77.0.12", "c": "10.77.0.13"}


def why_not():
    if os.geteuid():
        return "network namespaces need root"
    tools = ("ip", "nft", "ssh", "sshd", "ping", "vde_switch", "wirefilter")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        return f"{', '.join(missing)} not found; .ci/run lists the packages"
    return None


def _run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


class Lab:
    """No namespace has a link to the machine's own network."""

    def __init__(self, folder):
        self._folder, self._servers = folder, {}
        self._spaces = {name: f"slotbid-{os.getpid()}-{name}" for name in ("desk", *HOSTS)}
        self.ssh_config = folder / "ssh_config"

    def inside(self, name):
        return ("ip", "netns", "exec", self._spaces[name])

    def _ip(self, name, words):
        _run("ip", "-n", self._spaces[name], *words.split())

    def build(self):
        folder = self._folder
        for name, space in self._spaces.items():
            _run("ip", "netns", "add", space)
            self._ip(name, "link set lo up")
        # A bridge would otherwise change its address with its ports.
        self._ip("desk", "link add hub address 02:00:00:00:00:01 up type bridge")
        self._ip("desk", "address add 10.77.0.1/24 dev hub")
        for key in ("host", "user"):
            _run("ssh-keygen", "-t", "ed25519", "-N", "", "-f", folder / key)
        (folder / "known").write_text("* " + (folder / "host.pub").read_text())
        (folder / "sshd_config").write_text(
            f"HostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\n"
            "StrictModes no\nPidFile none\nUsePAM yes\nKbdInteractiveAuthentication no\n"
        )
        self.ssh_config.write_text(
            f"IdentityFile {folder}/user\nIdentitiesOnly yes\nUserKnownHostsFile {folder}/known\n"
            + "".join(f"Host {name}\nHostName {address}\n" for name, address in HOSTS.items())
            + "Host down\nHostName 10.77.0.11\nPort 23\n"
            + "Host here\nHostName 127.0.0.1\nHost narrow\nHostName 127.0.0.1\nPort 24\n"
        )
        Path("/run/sshd").mkdir(exist_ok=True)
        for name, address in HOSTS.items():
            self._ip("desk", f"link add to-{name} type veth peer eth0 netns {self._spaces[name]}")
            self._ip("desk", f"link set to-{name} master hub up")
            self._ip(name, f"address add {address}/24 dev eth0")
            self._ip(name, "link set eth0 up")
            self._start_sshd(name, name)
        self._ip("desk", "address add fe80::1/64 dev hub nodad")
        self._ip("a", "address add fe80::11/64 dev eth0 nodad")
        self._ip("desk", "route add fe80::11 dev hub src fe80::1")
        self._start_sshd("here", "desk", "-oMaxStartups=10")
        self._start_sshd("narrow", "desk", "-oMaxStartups=1", "-p24")

    def _start_sshd(self, name, host, *options):
        log = self._folder / f"{name}.log"
        log.touch()
        sshd = (shutil.which("sshd"), "-D", "-f", self._folder / "sshd_config", "-E", log, *options)
        self._servers[name] = subprocess.Popen([*self.inside(host), *sshd])
        wait_for(lambda: "listening" in self.log(name))

    def log(self, name):
        return (self._folder / f"{name}.log").read_text()

    def drop(self, name, which=""):
        """Drop packets that reach or leave a host, all or those that an nftables match picks."""
        chains = "".join(
            f"chain {hook}s {{ type filter hook {hook} priority 0; {which} counter drop; }}\n"
            for hook in ("prerouting", "postrouting")
        )
        _run(*self.inside(name), "nft", "-f", "-", input=f"table inet faults {{\n{chains}}}\n")

    @contextlib.contextmanager
    def distant(self, name, round_trip_ms, jitter_ms=0):
        """Delay both directions of a host's link. The kernel need not have netem for this."""
        near, far, bridge = (f"{part}-{name}" for part in ("near", "far", "way"))
        self._ip("desk", f"link add {bridge} up type bridge")
        for tap, master in ((near, "hub"), (far, bridge)):
            self._ip("desk", f"tuntap add {tap} mode tap")
            self._ip("desk", f"link set {tap} master {master} up")
        self._ip("desk", f"link set to-{name} master {bridge}")
        folder, delay = Path(tempfile.mkdtemp()), f"{round_trip_ms / 2}+{jitter_ms / 2}"
        switch = ("vde_switch", "--hub", "--tap", far, "--sock", folder / "switch")
        wire = ("wirefilter", "-v", f"{folder}/switch:tap://{near}", "-d", delay)
        quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        started = []
        try:
            for command in (switch, wire):
                started.append(subprocess.Popen([*self.inside("desk"), *command], **quiet))
                wait_for((folder / "switch/ctl").exists)
            _run(*self.inside("desk"), "ping", "-c2", "-i0.2", "-w20", HOSTS[name])
            yield
        finally:
            for process in started:
                process.kill()
                process.communicate()
            self._ip("desk", f"link set to-{name} master hub")
            for link in (near, far, bridge):
                self._ip("desk", f"link delete {link}")
            shutil.rmtree(folder)

    def rules(self, name):
        return _run(*self.inside(name), "nft", "list", "ruleset")

    def heal(self):
        for name in HOSTS:
            _run(*self.inside(name), "nft", "flush", "ruleset")

    def processes(self, *names):
        found = []
        for name in names or self._spaces:
            for pid in _run("ip", "netns", "pids", self._spaces[name]).split():
                with contextlib.suppress(psutil.NoSuchProcess):
                    found.append(psutil.Process(int(pid)))
        return alive(found)

    def guests(self, *names):
        """The command lines of the processes there, sshd's own aside."""
        lines = []
        for process in self.processes(*names):
            with contextlib.suppress(psutil.NoSuchProcess):
                if not process.name().startswith("sshd"):
                    lines.append(" ".join(process.cmdline()))
        return lines

    def close(self):
        for name, space in self._spaces.items():
            with contextlib.suppress(subprocess.CalledProcessError):
                for process in self.processes(name):
                    with contextlib.suppress(psutil.NoSuchProcess):
                        process.kill()
                _run("ip", "netns", "delete", space)
        for server in self._servers.values():
            server.wait()
