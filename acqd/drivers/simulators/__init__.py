"""Stand-ins for the devices, which speak their real protocols over a pty or a loopback socket."""

from acqd.drivers.simulators.base import Simulator
from acqd.drivers.simulators.mvn import MvnSimulator
from acqd.drivers.simulators.nidaq import NidaqSimulator
from acqd.drivers.simulators.serial_lines import SerialLinesSimulator
from acqd.drivers.simulators.sessantaquattro import SessantaquattroSimulator
from acqd.drivers.simulators.trigno import TrignoSimulator
from acqd.drivers.simulators.vicon_trigger import ViconSimulator
from acqd.drivers.simulators.witmotion import WitmotionSimulator
from acqd.drivers.simulators.xsens import XsensSimulator

SIMULATORS: dict[str, type[Simulator]] = {
    "mvn": MvnSimulator,
    "nidaq": NidaqSimulator,
    "serial-lines": SerialLinesSimulator,
    "sessantaquattro": SessantaquattroSimulator,
    "trigno": TrignoSimulator,
    "vicon-trigger": ViconSimulator,
    "witmotion": WitmotionSimulator,
    "xsens": XsensSimulator,
}
