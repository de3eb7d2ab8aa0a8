"""Builds deploy/Dockerfile without pulling an image or compiling again.

Both base images are stand-ins made from this machine's files. The runtime one has only the C
libraries. In the build one, `cargo` is a script that puts the binary under test where the real
one would put a release build.
"""

import shutil
from pathlib import Path

from tools import OUTIS, ROOT, copy_libraries, install, run

CARGO = """\
#!/bin/sh
mkdir -p target/release && cp /prebuilt/outis target/release/
"""


def import_image(root: Path, name: str) -> None:
    run("tar", "-C", root, "-cf", f"{root}.tar", ".")
    run("docker", "import", f"{root}.tar", name)


def build(directory: Path, repository: str) -> None:
    """Tags `repository` with builder, runtime, build (the first stage) and outis."""
    builder, runtime = directory / "builder", directory / "runtime"
    for tool in ["sh", "cp", "mkdir", "mv", "rm"]:
        install(Path(str(shutil.which(tool))), builder, f"bin/{tool}")
    install(OUTIS, builder, "prebuilt/outis")
    run("strip", builder / "prebuilt/outis")
    (builder / "bin/cargo").write_text(CARGO)
    (builder / "bin/cargo").chmod(0o755)
    import_image(builder, f"{repository}:builder")
    copy_libraries(OUTIS, runtime)
    import_image(runtime, f"{repository}:runtime")

    command = [
        *["docker", "build", "--force-rm", "--network=none", "--file=deploy/Dockerfile"],
        f"--build-arg=BUILD_IMAGE={repository}:builder",
        f"--build-arg=RUNTIME_IMAGE={repository}:runtime",
    ]
    run(*command, "--target=build", f"--tag={repository}:build", ".", cwd=ROOT)
    run(*command, f"--tag={repository}:outis", ".", cwd=ROOT)


def remove(repository: str) -> None:
    for name in run("docker", "images", "--format={{.Repository}}:{{.Tag}}", repository).split():
        run("docker", "rmi", name)
