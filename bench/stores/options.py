"""The options that these benchmarks share."""

import json
import os
import shutil
import subprocess
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from failure import Failure

ROOT = Path(__file__).resolve().parents[2]


def parser(name: str, description: str | None, size: int = 256) -> ArgumentParser:
    options = ArgumentParser(prog=f"bench/run {name}", description=description)
    options.add_argument(
        "--binary", type=executable, help="the planaria to measure (default: build the release)"
    )
    options.add_argument(
        "--size", type=positive, default=size, metavar="MIB", help=f"of an object (default: {size})"
    )
    options.add_argument(
        "--dir",
        type=Path,
        default=ROOT / "target",
        help="a folder on the disk that is to hold the data (default: target)",
    )
    return options


def whole(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text} is not a whole number")
    return int(text)


def positive(text: str) -> int:
    if whole(text) == 0:
        raise ArgumentTypeError("it must be at least 1")
    return int(text)


def executable(text: str) -> Path:
    if not os.path.isfile(text) or not os.access(text, os.X_OK):
        raise ArgumentTypeError(f"{text} is not an executable file")
    return Path(text).resolve()


def build_release() -> Path:
    command = "cargo build --release --locked --bin planaria".split()
    command.append("--message-format=json-render-diagnostics")
    build = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE)
    if build.returncode != 0:
        raise Failure("planaria did not build: mend that, or give --binary")
    messages = map(json.loads, build.stdout.splitlines())
    return next(Path(message["executable"]) for message in messages if message.get("executable"))


def need(*tools: str) -> None:
    """Installs what is missing. Each tool is `COMMAND:PACKAGE`."""
    if subprocess.run([ROOT / ".ci/need", *tools], stdout=2).returncode != 0:
        packages = " ".join(tool.partition(":")[2] for tool in tools)
        raise Failure(f"could not install what is missing: as root, install {packages}")


def from_conda_forge(package: str, program: str) -> Path:
    """Installs `NAME=VERSION` in a folder of its own if need be, and gives one of its programs."""
    prefix = ROOT / "target/conda-forge" / package.replace("=", "-")
    path = prefix / "bin" / program
    if not path.exists():
        if not shutil.which("micromamba"):
            raise Failure(f"{package} comes from conda-forge: put micromamba on the path")
        words = "micromamba create --quiet --yes --override-channels --channel conda-forge".split()
        if subprocess.run([*words, "--prefix", prefix, package], stdout=2).returncode != 0:
            raise Failure(f"could not install {package} from conda-forge")
    return path
