"""Builds deploy/Dockerfile without pulling an image.

Both base images are stand-ins made from this machine's files. The runtime one has only the C
libraries. In the build one, `cargo` is a script that copies the binary under test, unless the
variable COMPILE names a Cargo profile: then it is this machine's toolchain, which takes minutes.
"""

import os
import shutil
from pathlib import Path

from tools import OUTIS, ROOT, copy_libraries, install, run

PROFILE = os.environ.get("COMPILE")
COPYING_CARGO = "mkdir -p target/release && cp /prebuilt/outis target/release/"
REAL_CARGO = 'PATH=/rust/bin:$PATH CARGO_HOME=/cargo exec cargo --offline "$@"'


def import_image(root: Path, name: str) -> None:
    run("tar", "-C", root, "-cf", f"{root}.tar", ".")
    run("docker", "import", f"{root}.tar", name)


def add_toolchain(root: Path) -> None:
    """Rust, the workspace's crates, and Debian's gcc with all that it depends on."""
    packages = run("apt-cache", "depends", "--recurse", "--important", "gcc", "libc6-dev").split()
    installed = run("dpkg-query", "--show", "--showformat=${Package}\n").split()
    files = run("dpkg-query", "--listfiles", *set(packages) & set(installed)).splitlines()
    for path in map(Path, files):
        copy = root / path.relative_to("/") if path.is_absolute() and path.is_file() else None
        if copy and not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    (root / "usr/bin/cc").symlink_to("gcc")
    (root / "tmp").mkdir()
    sysroot = Path(run("rustc", "--print=sysroot").strip())
    for part in ["bin", "lib"]:
        shutil.copytree(sysroot / part, root / "rust" / part)
    config = run("cargo", "vendor", "--locked", root / "cargo/vendor", cwd=ROOT)
    (root / "cargo/config.toml").write_text(config.replace(str(root), ""))


def make_builder(root: Path) -> None:
    for tool in ["sh", "cp", "mkdir", "mv", "rm"]:
        install(Path(str(shutil.which(tool))), root, f"bin/{tool}")
    if PROFILE:
        add_toolchain(root)
    else:
        install(OUTIS, root, "prebuilt/outis")
        run("strip", root / "prebuilt/outis")
    (root / "bin/cargo").write_text(f"#!/bin/sh\n{REAL_CARGO if PROFILE else COPYING_CARGO}\n")
    (root / "bin/cargo").chmod(0o755)


def build(directory: Path, repository: str) -> None:
    """Tags `repository` with builder, runtime, build (the first stage) and outis."""
    make_builder(directory / "builder")
    copy_libraries(OUTIS, directory / "runtime")
    for base in ["builder", "runtime"]:
        import_image(directory / base, f"{repository}:{base}")
    command = [
        *["docker", "build", "--force-rm", "--network=none", "--file=deploy/Dockerfile"],
        f"--build-arg=BUILD_IMAGE={repository}:builder",
        f"--build-arg=RUNTIME_IMAGE={repository}:runtime",
        f"--build-arg=PROFILE={PROFILE or 'release'}",
    ]
    run(*command, "--target=build", f"--tag={repository}:build", ".", cwd=ROOT, timeout=3600)
    run(*command, f"--tag={repository}:outis", ".", cwd=ROOT)


def remove(repository: str) -> None:
    for name in run("docker", "images", "--format={{.Repository}}:{{.Tag}}", repository).split():
        run("docker", "rmi", name)
