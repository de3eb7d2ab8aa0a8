"""A throwaway authority and one certificate, which every replica of either system shows."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from .ports import HOST


@dataclass(frozen=True)
class Certificates:
    ca: Path
    cert: Path
    key: Path


def make(directory: Path) -> Certificates:
    def issue(name: str, *more: str) -> None:
        command = ["openssl", "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.pem", *more]
        subprocess.run(command, cwd=directory, check=True, capture_output=True)

    extensions = [
        "basicConstraints=critical,CA:FALSE",
        "extendedKeyUsage=serverAuth,clientAuth",
        f"subjectAltName=IP:{HOST},DNS:outis-mesh",
    ]
    flags = [word for extension in extensions for word in ("-addext", extension)]
    issue("ca")
    issue("replica", "-CA", "ca.pem", "-CAkey", "ca.key", *flags)
    return Certificates(directory / "ca.pem", directory / "replica.pem", directory / "replica.key")
