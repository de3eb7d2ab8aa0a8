"""What all sections share."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from .options import Options
from .ports import Ports
from .results import Results


@dataclass(frozen=True)
class Session:
    options: Options
    results: Results
    ports: Ports
    scratch: Path

    def directory(self, name: str) -> Path:
        """A new directory, which is deleted when the run ends."""
        return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.scratch))
