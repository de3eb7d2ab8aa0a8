"""Child processes, what they use, and waiting for them."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from signal import Signals
from typing import Self

PATIENCE_SECONDS = 120.0


class Failure(Exception):
    """Something that was to be measured did not work."""


class Process:
    """A child that writes to files, and so never blocks on us. `with` kills it at the end."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        env: Mapping[str, str] | None = None,
        stdout: Path | None = None,
    ) -> None:
        self.log = log
        # The user's own settings must not reach what is measured, nor send its data elsewhere.
        foreign = ("OUTIS_", "OTEL_", "ETCD_", "ROTEL_")
        clean = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        with log.open("ab") as errors, (stdout or log).open("ab") as output:
            self.child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                env={**clean, **(env or {})},
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()

    def signal(self, signal: Signals) -> None:
        self.child.send_signal(signal)

    def running(self) -> bool:
        return self.child.poll() is None

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def failure(self, what: str) -> Failure:
        last = "\n".join(self.output().splitlines()[-8:])
        return Failure(f"{self.log.stem} {what}; its last lines:\n{last}")

    def wait_until(self, what: str, holds: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            running = self.running()
            if holds():
                return
            if not running:
                raise self.failure(f"exited with {self.child.returncode} before it {what}")
            if time.monotonic() > deadline:
                raise self.failure(f"never {what}")
            time.sleep(0.02)

    def cpu_seconds(self) -> float:
        """User and system time, of all its threads."""
        fields = self._proc("stat").rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def resident_bytes(self, peak: bool = False) -> int:
        key = "VmHWM:" if peak else "VmRSS:"
        return int(self._proc("status").partition(key)[2].split()[0]) * 1024

    def _proc(self, name: str) -> str:
        if not self.running():
            raise self.failure(f"exited with {self.child.returncode}")
        return Path(f"/proc/{self.child.pid}/{name}").read_text()
