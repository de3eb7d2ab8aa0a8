"""Runs the chosen sections in turn."""

import signal
import subprocess
import sys
import tempfile
import time
import traceback
from dataclasses import asdict
from pathlib import Path

from . import machine
from .options import parse
from .ports import Ports
from .process import Failure
from .results import Results
from .sections import SECTIONS
from .session import Session


def main() -> int:
    options = parse({name: section.__doc__ or "" for name, section in SECTIONS.items()})
    # As with Ctrl-C, the children are then killed and their data is deleted.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    options.dir.mkdir(parents=True, exist_ok=True)
    setup = machine.describe(options)
    results = Results({**setup, "options": asdict(options)}, judged=not options.smoke)
    results.save(options.json)
    print("\n".join(f"- {name}: {value}" for name, value in setup.items()), flush=True)
    try:
        with tempfile.TemporaryDirectory(prefix="bench-", dir=options.dir.resolve()) as scratch:
            session = Session(options, results, Ports(), Path(scratch))
            for name in options.sections:
                run_section(session, name)
    except KeyboardInterrupt:
        return 130
    print(f"\n{results.summary()}")
    print(f"The figures are also in {options.json}.", file=sys.stderr)
    return 1 if results.failures else 0


def run_section(session: Session, name: str) -> None:
    """Whatever happens, the rows that it has measured are printed and saved."""
    results = session.results
    results.begin(name)
    print(f"\n### {name}\n", flush=True)
    began, stolen_before = time.monotonic(), machine.stolen_seconds()
    try:
        SECTIONS[name](session)
    except (Failure, OSError, subprocess.SubprocessError) as error:
        results.fail(str(error))
    except Exception:  # noqa: BLE001 - one section's bug must not lose the others
        results.fail(traceback.format_exc())
    finally:
        seconds = time.monotonic() - began
        stolen = (machine.stolen_seconds() - stolen_before) / seconds
        results.series[f"{name}_stolen_share"] = [stolen]
        results.save(session.options.json)
        print(results.section_markdown(), flush=True)
        print(f"\nIt took {seconds:.0f} s, of which the host stole {stolen:.0%}.", flush=True)
