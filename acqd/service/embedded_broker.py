"""The broker process: rumqttd on the loopback address, for labs that have no broker."""

import logging
import socket
import threading
from typing import Any

from iotcore.iotcore import IotCoreBroker

from acqd.errors import UserError
from acqd.lsl.waiting import eventually


class EmbeddedBroker:
    def __init__(self, port: int) -> None:
        # It reports every publish that has no subscriber as an error.
        logging.getLogger("rumqttd").setLevel(logging.CRITICAL)
        self._port = port
        self._broker = IotCoreBroker(listen="127.0.0.1", port=port, max_payload_size=1 << 20)

    async def open(self) -> None:
        try:
            self._broker.check_ports()
        except OSError as error:
            raise UserError(
                f"the embedded broker cannot listen: {error}. Free that port."
            ) from None
        threading.Thread(target=self._broker.run_forever, daemon=True).start()
        if not await eventually(self._listening, 10):
            raise UserError(f"the embedded broker did not open port {self._port}. Try another.")

    def report(self) -> dict[str, Any]:
        return {"port": self._port}

    async def close(self) -> None:
        """rumqttd has no way to stop but the end of its process."""

    def _listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0
