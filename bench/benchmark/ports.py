"""Loopback ports."""

import socket
from itertools import cycle

from .process import Failure

HOST = "127.0.0.1"
# Below the ports of the Rust tests, and those that the kernel gives to outgoing connections.
PORTS = range(10_000, 12_000)
BLOCK = 200


class Ports:
    """A block of ports. Listening on its first keeps other runs out of it."""

    def __init__(self) -> None:
        for first in PORTS[::BLOCK]:
            try:
                self._guard = socket.create_server((HOST, first))
            except OSError:
                continue
            self._block = cycle(range(first + 1, first + BLOCK))
            return
        raise Failure("no block of ports is free")

    def address(self) -> str:
        for _ in range(BLOCK):
            port = next(self._block)
            try:
                socket.create_server((HOST, port)).close()
            except OSError:
                continue
            return f"{HOST}:{port}"
        raise Failure("no port is free")
