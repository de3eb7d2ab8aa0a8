"""Running programs, waiting for conditions, and the binary under test."""

import re
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OUTIS = ROOT / "target/debug/outis"
PATIENCE = 60


class Failed(AssertionError):
    """A program exited with an error. The message has all that it printed."""


def run(
    *words: str | Path,
    stdin: str = "",
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    timeout: int = 3 * PATIENCE,
) -> str:
    done = subprocess.run(
        words,
        input=stdin,
        env=env,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )
    if done.returncode != 0:
        raise Failed(f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting until {what}")
        time.sleep(0.1)


def copy_libraries(program: Path, root: Path) -> None:
    """Gives the file system under `root` the shared libraries that `program` loads."""
    for library in re.findall(r"(/\S+) \(0x", run("ldd", program)):
        copy = root / library.lstrip("/")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, copy)


def install(program: Path, root: Path, path: str) -> None:
    """Copies `program` to `path` under `root`, with its libraries."""
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(program, root / path)
    copy_libraries(program, root)
