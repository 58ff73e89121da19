"""Run with `pip install . pytest`, then `pytest`."""

import contextlib
import socket
import threading
import time

from acqd.drivers.contract import check_driver


class FakeLoadCell:
    """Sends 700 N to whoever calls."""

    def __init__(self):
        self.port = 0
        self._spoil = False

    def plug(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        listener.settimeout(0.05)
        self.port, self._unplugged = listener.getsockname()[1], threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(listener,), daemon=True)
        self._thread.start()

    def unplug(self):
        self._unplugged.set()
        self._thread.join()

    def corrupt(self):
        self._spoil = True

    def _serve(self, listener):
        with listener:
            while not self._unplugged.is_set():
                with contextlib.suppress(OSError), listener.accept()[0] as peer:
                    began, number = time.monotonic(), 0
                    while not self._unplugged.wait(began + number / 200 - time.monotonic()):
                        line = b"?\n" if self._spoil else b"%d 700.0\n" % (number % 65536)
                        self._spoil &= line != b"?\n"
                        peer.sendall(line)
                        number += 1


def test_the_driver_keeps_the_contract():
    cell = FakeLoadCell()
    cell.plug()
    try:
        table = {"host": "127.0.0.1", "port": cell.port, "tare_n": 50}
        assert (check_driver("load-cell", table, cell)["device"] == 650).all()
    finally:
        cell.unplug()
