"""Clients that write without pause, and then demand back all that was acknowledged."""

import itertools
import threading
from collections.abc import Callable
from typing import Self

from tools import until

CLIENTS = 2
CALLS_MAX = 10_000

Command = Callable[..., str]
"""Runs a client command of `outis` with these arguments, and raises if it fails."""


class Load:
    """As a context, it also demands that no call fail."""

    def __init__(self, outis: Command) -> None:
        self.outis = outis
        self.added: list[str] = []
        self.written: dict[str, str] = {}
        self.decided: dict[str, str] = {}
        self.failures: list[str] = []
        self.stopping = threading.Event()
        self.clients = [threading.Thread(target=self.client, args=[n]) for n in range(CLIENTS)]

    def __enter__(self) -> Self:
        for client in self.clients:
            client.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        for client in self.clients:
            client.join()
        assert not self.failures, self.failures

    def client(self, client: int) -> None:
        try:
            for number in itertools.takewhile(
                lambda _: not self.stopping.is_set(), range(CALLS_MAX)
            ):
                value, register, decision = f"v{client}-{number}", f"r{client}", f"d{number // 10}"
                self.outis("add", "set", value)
                self.added.append(value)
                self.outis("write", register, value)
                self.written[register] = value
                decided = self.outis("propose", decision, value)
                assert self.decided.setdefault(decision, decided) == decided, f"{decision} changed"
                self.stopping.wait(0.05)
        except Exception as failure:
            self.failures.append(str(failure))
            raise

    def progress(self) -> None:
        """Waits until some more calls have been acknowledged."""
        goal = len(self.added) + 3 * CLIENTS
        until("the clients make progress", lambda: self.failures or len(self.added) >= goal)
        assert not self.failures, self.failures

    def verify(self) -> None:
        assert self.added and self.written and self.decided
        held = set(self.outis("get", "set").split())
        assert held == set(self.added), f"lost or invented: {held ^ set(self.added)}"
        for name, value in self.written.items():
            assert self.outis("read", name).strip() == value, f"{name} lost its last write"
        for name, value in self.decided.items():
            assert self.outis("peek", name) == value, f"{name} changed"
