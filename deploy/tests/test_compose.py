"""The image, and the compose file on a real Docker engine."""

import json
import os
import shutil
import sys
import tempfile
import unittest
from pathlib import Path

import images
from load import Load
from tools import OUTIS, ROOT, Failed, run, until

NAME = f"outis-check-{os.getpid()}"
IMAGE = f"{NAME}:outis"
COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]


class Compose(unittest.TestCase):
    directory: Path
    endpoints = ""

    @classmethod
    def setUpClass(cls) -> None:
        cls.directory = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.addClassCleanup(images.remove, NAME)
        images.build(cls.directory, NAME)

    def compose(self, *args: str) -> str:
        env = {name: value for name, value in os.environ.items() if not name.startswith("OUTIS_")}
        env |= {"OUTIS_IMAGE": IMAGE, "COMPOSE_HTTP_TIMEOUT": "300"}
        return run(*COMPOSE, "--project-name", NAME, *args, env=env, cwd=self.directory)

    def outis(self, *args: str) -> str:
        token = f"--token-file={self.directory}/secrets/write"
        return run(OUTIS, *args, f"--endpoint={self.endpoints}", token, "--timeout=30s", env={})

    def settle(self, count: int) -> None:
        """Waits for `count` healthy containers that all vote, and points the clients at them."""
        ids = self.compose("ps", "--quiet").split()
        self.assertEqual(len(ids), count)
        # Scaling down leaves volumes behind that `down` no longer knows.
        volumes = run("docker", "inspect", "--format={{range .Mounts}}{{.Name}} {{end}}", *ids)
        self.addClassCleanup(run, "docker", "volume", "rm", "--force", *set(volumes.split()))
        health = ["docker", "inspect", "--format={{.State.Health.Status}}", *ids]
        until("all are healthy", lambda: set(run(*health).split()) == {"healthy"})
        self.endpoints = ",".join(run("docker", "port", id, "7400").strip() for id in ids)
        until(
            "all vote", lambda: len(json.loads(self.outis("status", "--json"))["voters"]) == count
        )

    def test_scaling_from_3_to_5_to_1_under_load_loses_nothing(self) -> None:
        for name in ["compose.yaml", "make-secrets"]:
            shutil.copy(ROOT / "deploy" / name, self.directory)
        run(self.directory / "make-secrets")
        self.addCleanup(self.compose, "down", "--volumes", "--timeout=0")
        try:
            self.compose("up", "--detach", "--no-build")
            self.settle(3)
            with Load(self.outis) as load:
                load.progress()
                for count in [5, 1]:
                    self.compose("up", "--detach", "--no-recreate", f"--scale=outis={count}")
                    self.settle(count)
                    load.progress()
            load.verify()

            self.compose("restart")
            self.settle(1)
            load.verify()
            self.assertIn("ok: cluster", self.compose("exec", "-T", "outis", "outis", "check"))
            print(f"{3 * len(load.added)} calls, none failed or lost", file=sys.stderr)
        except BaseException:
            print(self.compose("logs", "--no-color", "--tail=50"), file=sys.stderr)
            raise

    def test_the_image_is_not_root_and_opens_no_port_without_credentials(self) -> None:
        self.assertEqual(run("docker", "inspect", "-f={{.Config.User}}", IMAGE), "65532:65532\n")
        with self.assertRaisesRegex(Failed, "beyond loopback"):
            run("docker", "run", "--rm", "--network=none", IMAGE, "serve", "--listen=0.0.0.0:7400")

    def test_the_build_stage_gets_the_whole_workspace_and_no_secret(self) -> None:
        container = run("docker", "create", f"{NAME}:build", "none").strip()
        self.addCleanup(run, "docker", "rm", container)
        source = self.directory / "source"
        run("docker", "cp", f"{container}:/src", source)
        run("cargo", "metadata", "--locked", "--format-version=1", cwd=source)
        self.assertEqual(
            [path for path in source.glob("deploy/*") if path.name != "Dockerfile"], []
        )
        # The compiler lists every file that it read, included ones too.
        deps = OUTIS.parent / "deps"
        binaries = [path for path in deps.glob("outis-*") if path.samefile(OUTIS)]
        crates = [
            path.stem.removeprefix("lib") for path in [*binaries, *deps.glob("liboutis*.rlib")]
        ]
        lines = [
            line for crate in crates for line in (deps / f"{crate}.d").read_text().splitlines()
        ]
        read = {line.removesuffix(":") for line in lines if line.endswith(":")}
        self.assertIn("server/src/main.rs", read)
        missing = [path for path in read if (ROOT / path).exists() and not (source / path).exists()]
        self.assertEqual(missing, [])
