"""A generator's SCPI socket."""

import socket
import socketserver
import threading
from contextlib import suppress

from drivers.errors import DeviceError
from hardware_sims.faults import Faults
from hardware_sims.servers.panel import Panel

LINE_BYTES = 4096


class ScpiServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, panel: Panel, faults: Faults) -> None:
        super().__init__(("127.0.0.1", 0), _Connection)
        self.panel, self._faults = panel, faults
        self.port = self.server_address[1]
        self.heard: list[str] | None = None  # a list here collects every message
        self._turn = threading.Lock()  # one parser serves every connection
        threading.Thread(target=self.serve_forever, args=(0.05,), name="scpi", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def answer(self, message: str) -> str | None:
        """Raises ConnectionError once the instrument is gone."""
        with self._turn:
            if self.heard is not None:
                self.heard.append(message)
            try:
                self._faults.strike("generator.snapshot")  # stands for any message
                reply = self.panel.obey(message)
            except DeviceError:
                self.panel.errors.append('-310,"System error"')
                reply = "#ERROR" if message.endswith("?") else None
            if "generator" in self._faults.gone:
                raise ConnectionError
            return reply


class _Connection(socketserver.StreamRequestHandler):
    server: ScpiServer
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(OSError):
            while line := self.rfile.readline(LINE_BYTES):
                if hasattr(socket, "TCP_QUICKACK"):  # or the client waits 40 ms to send its next line
                    self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                if (reply := self.server.answer(line.decode(errors="replace").strip())) is not None:
                    self.wfile.write(reply.encode() + b"\n")
