"""MinIO as one side of the comparison: N servers with a drive each, in one erasure set."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from certificate import make_certificate
from connection import Connection
from daemons import Daemons
from failure import Failure
from s3 import Client, Endpoint
from sandbox import SECOND_HOST
from store import ACCESS_KEY, GO_SETTINGS, PORTS, SECRET_KEY, K, N, Settings, flatten

PACKAGE = "minio-server=2025.01.20.14.49.07"

# Each group of variables is under its reason, and both are printed with the results.
SETTINGS: Settings = {
    "No check for updates, no call home and no console": {
        "MINIO_UPDATE": "off",
        "MINIO_CALLHOME_ENABLE": "off",
        "MINIO_BROWSER": "off",
    },
    "The code of the other stores, on drives that share one disk": {
        "MINIO_STORAGE_CLASS_STANDARD": f"EC:{N - K}",
        "MINIO_CI_CD": "on",
    },
    "No work in the background, and no request is made to wait": {
        "MINIO_SCANNER_SPEED": "slowest",
        "_MINIO_SCANNER": "off",
        "MINIO_API_REQUESTS_MAX": "1000",
    },
    "Gets may come from the kernel's cache, as planaria's do": {"MINIO_API_ODIRECT": "off"},
    **GO_SETTINGS,
}

TLS_NOTE = "It has one port for its peers and its clients, so with TLS the client speaks that too."


class MinioStore:
    synced_copies = K

    def __init__(self, name: str, daemons: Daemons, endpoint: Endpoint) -> None:
        self.name, self.daemons, self.endpoint = name, daemons, endpoint

    def make_bucket(self, bucket: str) -> None:
        with Client(self.endpoint) as client:
            client.put(f"/{bucket}")

    def disk_bytes_at_rest(self) -> int:
        self.daemons.settle()
        return self.daemons.disk_bytes()


def has_every_drive(port: int, authority: Path | None) -> bool:
    """With fewer, it would store fewer fragments."""
    try:
        with closing(Connection(port, SECOND_HOST, authority)) as connection:
            connection.request("GET", "/minio/health/cluster", "")
            metrics = connection.request("GET", "/minio/metrics/v3/cluster/health", "").body
    except (Failure, OSError):
        return False
    return f"drives_online_count {N}".encode() in metrics


@contextmanager
def minio_store(
    name: str, program: Path, folder: Path, is_encrypted: bool, overrides: dict[str, str]
) -> Iterator[MinioStore]:
    folder /= "minio"
    layout = {
        "HOME": str(folder),
        "MINIO_ROOT_USER": ACCESS_KEY,
        "MINIO_ROOT_PASSWORD": SECRET_KEY,
        "MINIO_PROMETHEUS_AUTH_TYPE": "public",
    }
    with closing(Daemons(folder, **(layout | flatten(SETTINGS) | overrides))) as daemons:
        authority = make_certificate(daemons).certificate if is_encrypted else None
        ports, scheme = [next(PORTS) for _ in range(N)], "https" if is_encrypted else "http"
        drives = [f"{scheme}://{SECOND_HOST}:{port}{folder}/drive-{port}" for port in ports]
        for port in ports:
            words = f"server --quiet --address {SECOND_HOST}:{port} --certs-dir certs".split()
            daemons.start(f"server-{port}", [program, *words, *drives])
        daemons.wait_until(
            "MinIO has every drive", lambda: has_every_drive(ports[0], authority), 90
        )
        yield MinioStore(
            name, daemons, Endpoint(ports[0], ACCESS_KEY, SECRET_KEY, SECOND_HOST, authority)
        )
