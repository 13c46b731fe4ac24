"""SeaweedFS as one side of the comparison: a master, N volume servers, and a filer that serves S3.

It codes only volumes that are full and at rest, so what is put and read here has three copies.
"""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from certificate import Certificate, make_certificate
from connection import HOST, Connection, is_listening
from daemons import Daemons
from s3 import Client, Endpoint
from store import ACCESS_KEY, GO_SETTINGS, PORTS, SECRET_KEY, N, Settings, flatten

PACKAGE = "seaweedfs=4.18"

# Each daemon's flags are under their reason, and both are printed with the results.
FLAGS: Settings = {
    "No telemetry, and no service but S3": {
        "master": "-telemetry=false -peers=none",
        "filer": "-s3.iam=false -s3.port.iceberg=0",
    },
    "Three copies, which bear the loss of two nodes where the other stores bear three": {
        "master": "-defaultReplication=002",
    },
    "A volume's index is in memory, and a read takes its lock only once": {
        "volume": "-index=memory -hasSlowRead=false",
    },
    "It is asked to sync every put, which its S3 gateway has been seen to ignore": {
        "shell": "fs.configure -locationPrefix=/buckets/ -fsync -apply",
    },
}

SETTINGS = FLAGS | GO_SETTINGS

TLS_NOTE = "With TLS, its daemons speak that to each other, and the client does not."

GRPC_ROLES = ["master", "volume", "filer", "s3", "client"]


class SeaweedStore:
    synced_copies = 1

    def __init__(self, name: str, daemons: Daemons, endpoint: Endpoint) -> None:
        self.name, self.daemons, self.endpoint = name, daemons, endpoint

    def make_bucket(self, bucket: str) -> None:
        with Client(self.endpoint) as client:
            client.put(f"/{bucket}")
            # A bucket gets its volumes at its first put.
            client.put(f"/{bucket}/first", b"first")

    def disk_bytes_at_rest(self) -> int:
        self.daemons.settle()
        return self.daemons.disk_bytes()


def flags(role: str) -> str:
    return " ".join(group[role] for group in FLAGS.values() if role in group)


def security_settings(made: Certificate) -> str:
    """Gives a security.toml that encrypts both its calls and its transfers of data."""
    pair, authority = (
        f'cert = "{made.certificate}"\nkey = "{made.key}"',
        f'ca = "{made.certificate}"',
    )
    tables = [f"[grpc]\n{authority}", *(f"[grpc.{role}]\n{pair}" for role in GRPC_ROLES)]
    tables += [f"[https.{role}]\n{pair}" for role in ("master", "volume", "filer")]
    return "\n".join([*tables, f"[https.client]\nenabled = true\n{authority}\n"])


def write_access_key(path: Path) -> None:
    key = {"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}
    identity = {"name": "benchmark", "credentials": [key], "actions": ["Admin", "Read", "Write"]}
    path.write_text(json.dumps({"identities": [identity]}))


@contextmanager
def seaweed_store(
    name: str, program: Path, folder: Path, is_encrypted: bool, overrides: dict[str, str]
) -> Iterator[SeaweedStore]:
    folder /= "seaweedfs"
    variables = {"HOME": str(folder), "TMPDIR": str(folder)} | flatten(GO_SETTINGS) | overrides
    with closing(Daemons(folder, **variables)) as daemons:
        if is_encrypted:
            (folder / "security.toml").write_text(security_settings(make_certificate(daemons)))
        write_access_key(folder / "s3.json")

        def start(role: str, words: str) -> int:
            """Its gRPC port is 10,000 higher. `{data}` in the words stands for its folder."""
            port = next(PORTS)
            data = f"{role}-{port}"
            (folder / data).mkdir()
            words = f"-logtostderr {role} -ip={HOST} -port={port} {words.format(data=data)}"
            daemons.start(data, [program, *words.split(), *flags(role).split()])
            return port

        master = f"-master={HOST}:{start('master', '-mdir={data}')}"
        ports = [start("volume", f"{master} -dir={{data}}") for _ in range(N)]
        s3_port = next(PORTS)
        s3 = f"-s3 -s3.port={s3_port} -s3.config=s3.json -s3.localSocket=s3.sock"
        filer = start("filer", f"{master} -defaultStoreDir={{data}} -localSocket=filer.sock {s3}")
        daemons.wait_until("SeaweedFS listens", lambda: all(map(is_listening, [*ports, s3_port])))
        if is_encrypted:
            # Each handshake fails unless the settings have been taken.
            for port in ports:
                Connection(port, HOST, folder / "certs/public.crt").close()
        shell = f'echo "$1" | "$0" shell {master} -filer={HOST}:{filer}'
        daemons.run(["sh", "-c", shell, program, flags("shell")])
        yield SeaweedStore(name, daemons, Endpoint(s3_port, ACCESS_KEY, SECRET_KEY))
