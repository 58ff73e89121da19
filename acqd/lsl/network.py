"""How liblsl uses the network, and its clock."""

import os
import time
from collections.abc import Sequence
from typing import Literal

import pylsl

Scope = Literal["machine", "lab"]

# No ListenAddress or Interfaces: with them, an unconfigured viewer finds only one of our outlets.
_MACHINE = """\
[ports]
IPv6 = disable
PortRange = 64
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""
_LAB = """\
[ports]
PortRange = 64
[lab]
KnownPeers = {%s}
"""
_COMMON = """\
[tuning]
MulticastMinRTT = 0.02
UnicastMinRTT = 0.1
[log]
level = -3
"""


def configure(scope: Scope = "machine", peers: Sequence[str] = ()) -> None:
    """Must come before any other use of LSL in a process. A user's LSLAPICFG takes precedence."""
    if not os.environ.get("LSLAPICFG"):
        network = _MACHINE if scope == "machine" else _LAB % ", ".join(["127.0.0.1", *peers])
        pylsl.set_config_content(network + _COMMON)


def now() -> float:
    """LSL time in seconds. It is monotonic: setting the wall clock does not move it."""
    return float(pylsl.local_clock())


def clock_origin() -> float:
    """The wall-clock time at which LSL's clock began, which tells one computer's from another's."""
    return time.time() - now()
