"""One certificate for loopback, which is its own authority, for servers and clients alike."""

from dataclasses import dataclass
from pathlib import Path

from connection import HOST
from daemons import Daemons
from sandbox import SECOND_HOST


@dataclass(frozen=True)
class Certificate:
    certificate: Path
    key: Path


def make_certificate(daemons: Daemons) -> Certificate:
    """Makes it in the folder `certs`, under the names that MinIO looks for."""
    folder = daemons.folder / "certs"
    folder.mkdir()
    made = Certificate(folder / "public.crt", folder / "private.key")
    words = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
        f"-subj /CN=benchmark -addext subjectAltName=IP:{HOST},IP:{SECOND_HOST} "
        "-addext extendedKeyUsage=serverAuth,clientAuth"
    )
    daemons.run([*words.split(), "-out", made.certificate, "-keyout", made.key])
    return made
