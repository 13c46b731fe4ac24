"""The bytes that are stored, and the check that they came back."""

import random

from failure import Failure

MIB = 1 << 20


def content(name: str, size: int) -> bytes:
    """Gives bytes that do not compress, and that are the same for the same name."""
    source = random.Random(name)
    return b"".join(source.randbytes(min(MIB, size - start)) for start in range(0, size, MIB))


def blank(size: int) -> bytearray:
    """Gives a buffer whose pages are in memory already, so that a timed read does not fault."""
    return bytearray(b"\xff") * size


def verify(name: str, received: bytearray, stored: bytes) -> None:
    if received != stored:
        raise Failure(f"{name} did not read back as it was stored")
