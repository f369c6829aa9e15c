"""Hosts made of Linux namespaces, joined by veth to a bridge that has no route out.

Each has its own network, processes, name and disk. The caller must be alone in namespaces of its
own, which `isolated` arranges.
"""

import os
import shlex
import subprocess
import time
from pathlib import Path
from typing import Any

import psutil

DISK = Path("/run/disk")  # where each host sees its own disk
_OWN = ("--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")
# The other hosts' disks are hidden, and no name can be looked up anywhere but in /etc/hosts.
_BOOT = """
set -e
hostname "$1"
mount --bind "$2/.names" /etc/hosts
mount --bind "$2/.name_servers" /etc/resolv.conf
mount -t tmpfs none /run
mkdir "$3"
mount --bind "$2/$1" "$3"
mount -t tmpfs none "$2"
echo up
while :; do sleep 1000; done
"""


def isolated(command: list[str]) -> list[str]:
    """Return the command that runs another with no network. All that it starts ends with it."""
    return ["unshare", *(["--map-root-user"] if os.geteuid() else []), *_OWN, *command]


def _ip(*lines: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def _delayed(link: str, milliseconds: int, folder: Path) -> str:
    """Lead a link through a filter that delays both ways, and return the device at its far end.

    The filter is a program, since not every kernel has netem.
    """
    near, far, side, hub = f"{link}a", f"{link}b", f"{link}side", folder / f".{link}"
    _ip(f"link add {side} up type bridge", *(f"tuntap add {tap} mode tap" for tap in (near, far)))
    _ip(*(f"link set {device} master {side} up" for device in (link, near)))
    subprocess.run(["vde_switch", "--daemon", "--hub", "--tap", near, "--sock", hub], check=True)
    wire = shlex.join(["wirefilter", "-v", f"{hub}:tap://{far}", "-d", str(milliseconds)])
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.Popen(f"sleep infinity | {wire}", shell=True, **quiet)
    return far


class Host:
    """One host, whose disk is the folder `disk` when seen from outside."""

    def __init__(self, number: int, disks: Path, delay_ms: int) -> None:
        self.name, self.address = f"host{number}", f"10.77.0.{number}"
        self.disk = disks / self.name
        (self.disk / "tmp").mkdir(parents=True)
        boot = ["unshare", *_OWN, "--uts", "bash", "-c", _BOOT, "-", self.name, disks, DISK]
        starter = psutil.Popen(list(map(str, boot)), stdout=subprocess.PIPE)
        if not starter.stdout.readline():
            raise RuntimeError(f"{self.name} did not start.")
        (self._first,) = starter.children()
        _ip(f"link add {self.name} up type veth peer name eth0 netns {self._first.pid}")
        for line in ("link set lo up", "link set eth0 up", f"addr add {self.address}/24 dev eth0"):
            self.start(["ip", *line.split()]).wait()
        self._plug = _delayed(self.name, delay_ms, disks) if delay_ms else self.name
        self.connect()

    def start(self, command: list[str], **options: Any) -> psutil.Popen:
        """Start a command on this host, with its home, cache and working folder on its disk."""
        folders = {"HOME": DISK, "TMPDIR": DISK / "tmp", "FUCB_CACHE_DIR": DISK / "cache"}
        enter = ["nsenter", f"--target={self._first.pid}", "--net", "--mount", "--pid", "--uts"]
        settings = [f"--chdir={DISK}", *(f"{key}={value}" for key, value in folders.items())]
        return psutil.Popen([*enter, "env", *settings, *command], text=True, **options)

    def connect(self) -> None:
        _ip(f"link set {self._plug} master bridge0 up")

    def disconnect(self) -> None:
        """Drop all that is sent to or from this host, with no word to either side."""
        _ip(f"link set {self._plug} nomaster")

    def switch_off(self) -> None:
        self.disconnect()
        self._first.kill()

    def attempts_to_leave(self) -> int:
        """Return how often something here was aimed at an IPv4 address outside our network."""
        lines = Path(f"/proc/{self._first.pid}/net/snmp").read_text().splitlines()
        return int(dict(zip(lines[0].split(), lines[1].split(), strict=True))["OutNoRoutes"])


def network(disks: Path, delays_ms: list[int]) -> list[Host]:
    """Start a host for each delay, which is that of its link in each direction."""
    disks.mkdir()
    names = [f"10.77.0.{number} host{number}" for number in range(1, len(delays_ms) + 1)]
    (disks / ".names").write_text("\n".join(["127.0.0.1 localhost", *names, ""]))
    (disks / ".name_servers").write_text("nameserver 127.0.0.1\n")
    _ip("link set lo up", "link add bridge0 up type bridge")
    hosts = [Host(number, disks, delay) for number, delay in enumerate(delays_ms, start=1)]
    time.sleep(1)  # for the bridges to start forwarding
    return hosts
