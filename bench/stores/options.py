"""The options that both benchmarks take."""

import json
import os
import subprocess
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from failure import Failure

ROOT = Path(__file__).resolve().parents[2]


def parser(name: str, description: str | None) -> ArgumentParser:
    options = ArgumentParser(prog=f"bench/run {name}", description=description)
    options.add_argument(
        "--binary", type=executable, help="the planaria to measure (default: build the release)"
    )
    options.add_argument(
        "--size", type=positive, default=256, metavar="MIB", help="of a large object (default: 256)"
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
