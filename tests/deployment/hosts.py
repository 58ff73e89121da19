"""Several computers on one switch, as network namespaces with no way out."""

import ctypes
import os
import subprocess
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.harness import program

_NETWORK_NAMESPACE = 0x40000000


class Lab:
    def __init__(self, *hosts):
        self._tag = f"acqd-{uuid.uuid4().hex[:6]}"
        self._ip = program("ip")
        self.address = {host: f"10.77.0.{number}" for number, host in enumerate(hosts, 1)}

    def _in(self, host, command):
        subprocess.run([self._ip, "-n", f"{self._tag}-{host}", *command.split()], check=True)

    def __enter__(self):
        for host in ("switch", *self.address):
            if subprocess.run([self._ip, "netns", "add", f"{self._tag}-{host}"]).returncode:
                pytest.skip("network namespaces need root")
        self._in("switch", "link add bridge0 up type bridge mcast_snooping 0")
        for host, address in self.address.items():
            peer = f"peer name eth0 netns {self._tag}-{host}"
            self._in("switch", f"link add to-{host} master bridge0 up type veth {peer}")
            self._in(host, f"address add {address}/24 dev eth0")
            self._in(host, "link set eth0 up")
            self._in(host, "link set lo up")
            self._in(host, "route add default dev eth0")
        return self

    def __exit__(self, *_):
        for host in ("switch", *self.address):
            subprocess.run([self._ip, "netns", "delete", f"{self._tag}-{host}"])

    def prefix(self, host, clock_ahead_s=0):
        """Runs a command on `host`, with that name and a monotonic clock of its own."""
        return [
            *(self._ip, "netns", "exec", f"{self._tag}-{host}"),
            *("unshare", "--uts", "--time", "--monotonic", str(clock_ahead_s)),
            *("sh", "-c", f'echo {host} > /proc/sys/kernel/hostname && exec "$@"', "sh"),
        ]

    @contextmanager
    def on(self, host):
        """Sockets, threads and processes that this thread makes meanwhile are on `host`."""
        setns = ctypes.CDLL(None).setns
        with (
            Path("/proc/thread-self/ns/net").open() as home,
            Path(f"/run/netns/{self._tag}-{host}").open() as away,
        ):
            assert setns(away.fileno(), _NETWORK_NAMESPACE) == 0
            try:
                yield
            finally:
                assert setns(home.fileno(), _NETWORK_NAMESPACE) == 0

    @contextmanager
    def cut(self, host):
        """Packets vanish at the switch, so the host gets no sign that its link has gone."""
        self._in("switch", f"link set to-{host} nomaster")
        yield
        self._in("switch", f"link set to-{host} master bridge0")


def unconfigured():
    """An environment in which `scope` decides. Use it only inside a Lab."""
    return {name: value for name, value in os.environ.items() if name != "LSLAPICFG"}
