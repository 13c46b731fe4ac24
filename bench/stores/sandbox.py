"""A network namespace with only loopback, and a scratch folder that no exit leaves behind."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from failure import Failure

CLONE_NEWUSER = 0x10000000
CLONE_NEWNET = 0x40000000

# The namespace's loopback interface has this address too, since MinIO in a container takes no peer
# in 127.0.0.0/8. It is of a range that is reserved for documentation.
SECOND_HOST = "192.0.2.1"

# The shell's read ends when this process does, even by SIGKILL. Daemons that are still dying can
# make the first removal fail.
REMOVE_AT_END_OF_INPUT = 'read -r _; rm -rf "$0" 2>/dev/null || { sleep 2; rm -rf "$0"; }'


@contextmanager
def sandbox(parent: Path) -> Iterator[Path]:
    """Moves this process into a new namespace, and gives it an empty folder inside `parent`."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    enter_namespace()
    # Should a daemon hold an S3 client of its own, that must not look for real keys.
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    parent.mkdir(parents=True, exist_ok=True)
    folder = tempfile.mkdtemp(prefix="stores-", dir=parent.resolve())
    remover = ["sh", "-c", REMOVE_AT_END_OF_INPUT, folder]
    with subprocess.Popen(remover, stdin=subprocess.PIPE, start_new_session=True):
        yield Path(folder)


def enter_namespace() -> None:
    user, group = os.geteuid(), os.getegid()
    flags = CLONE_NEWNET if user == 0 else CLONE_NEWNET | CLONE_NEWUSER
    if ctypes.CDLL(None, use_errno=True).unshare(flags) != 0:
        cause = os.strerror(ctypes.get_errno())
        raise Failure(f"cannot make a network namespace ({cause}): run this as root on the host")
    if user != 0:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.run(["ip", "address", "add", f"{SECOND_HOST}/32", "dev", "lo"], check=True)


def loopback_bytes() -> int:
    """Counts all that has crossed the namespace's loopback interface, TCP and IP headers too."""
    for line in Path("/proc/self/net/dev").read_text().splitlines():
        name, _, counters = line.partition(":")
        if name.strip() == "lo":
            return int(counters.split()[0])
    raise Failure("the namespace has no loopback interface")
