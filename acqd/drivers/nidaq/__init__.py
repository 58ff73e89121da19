"""The `nidaq` driver: hardware-timed analog input from NI cards, with force plates."""

from acqd.drivers.nidaq.driver import Nidaq

__all__ = ["Nidaq"]
