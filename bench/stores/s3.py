"""The S3 client that all stores are measured through: SigV4 with an unsigned payload."""

import hashlib
import hmac
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from connection import HOST, Answer, Connection

REGION = "us-east-1"
PAYLOAD = "UNSIGNED-PAYLOAD"
SIGNED_HEADERS = "host;x-amz-content-sha256;x-amz-date"


@dataclass(frozen=True)
class Endpoint:
    port: int
    access_key: str
    secret_key: str
    host: str = HOST
    # The certificate to trust, if it speaks HTTPS.
    authority: Path | None = None


class Client:
    """One connection. A path is `/BUCKET` or `/BUCKET/KEY`, and is escaped already."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.connection = Connection(endpoint.port, endpoint.host, endpoint.authority)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def put(self, path: str, body: bytes = b"") -> Answer:
        return self.connection.request("PUT", path, self.sign("PUT", path), body)

    def get(self, path: str, into: bytearray) -> Answer:
        return self.connection.request("GET", path, self.sign("GET", path), into=into)

    def sign(self, method: str, path: str) -> str:
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        scope = f"{now[:8]}/{REGION}/s3/aws4_request"
        request = (
            f"{method}\n{path}\n\nhost:{self.connection.host}\nx-amz-content-sha256:{PAYLOAD}\n"
            f"x-amz-date:{now}\n\n{SIGNED_HEADERS}\n{PAYLOAD}"
        )
        text = f"AWS4-HMAC-SHA256\n{now}\n{scope}\n{hashlib.sha256(request.encode()).hexdigest()}"
        key = signing_key(self.endpoint.secret_key, scope)
        return (
            f"x-amz-content-sha256: {PAYLOAD}\r\nx-amz-date: {now}\r\n"
            f"authorization: AWS4-HMAC-SHA256 Credential={self.endpoint.access_key}/{scope}, "
            f"SignedHeaders={SIGNED_HEADERS}, "
            f"Signature={hmac.digest(key, text.encode(), 'sha256').hex()}\r\n"
        )


@cache
def signing_key(secret_key: str, scope: str) -> bytes:
    key = f"AWS4{secret_key}".encode()
    for part in scope.split("/"):
        key = hmac.digest(key, part.encode(), "sha256")
    return key
