"""What a program does with boto3, against the endpoint that its environment names."""

import hashlib
import io
import os
import random
import socket
import ssl
import urllib.parse
import urllib.request
from collections.abc import Callable
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

BUCKET = "session"
ENDPOINT = os.environ["AWS_ENDPOINT_URL"]
MIB = 1 << 20
TRUST = ssl.create_default_context(cafile=os.environ["AWS_CA_BUNDLE"])

# boto3 makes its clients' classes at run time.
Client = Any


def error_code(call: Callable[..., object], **arguments: object) -> str:
    try:
        call(Bucket=BUCKET, **arguments)
    except ClientError as error:
        return str(error.response["Error"]["Code"])
    raise AssertionError(f"{arguments} was not refused")


def read(s3: Client, key: str, **arguments: object) -> bytes:
    return bytes(s3.get_object(Bucket=BUCKET, Key=key, **arguments)["Body"].read())


def one_object(s3: Client) -> None:
    data = random.Random(1).randbytes(200_000)
    stored = s3.put_object(
        Bucket=BUCKET, Key="one", Body=data, ContentType="image/png", Metadata={"by": "me"}
    )
    assert stored["ETag"] == f'"{hashlib.md5(data).hexdigest()}"'
    s3.copy_object(Bucket=BUCKET, Key="copy", CopySource=f"{BUCKET}/one")
    for key in ["one", "copy"]:
        head = s3.head_object(Bucket=BUCKET, Key=key)
        assert (head["ContentType"], head["Metadata"]) == ("image/png", {"by": "me"})
        assert "ContentEncoding" not in head
        assert read(s3, key) == data
    assert read(s3, "one", Range="bytes=-10") == data[-10:]
    assert error_code(s3.put_object, Key="one", IfNoneMatch="*") == "PreconditionFailed"
    assert error_code(s3.put_object, Key="bad", Body=data, ChecksumCRC32="AAAAAA==") == "BadDigest"
    assert error_code(s3.get_object, Key="bad") == "NoSuchKey"


def managed_transfers(s3: Client) -> None:
    """Above 8 MiB boto3 uploads and copies in parts, and downloads in ranges."""
    data = random.Random(2).randbytes(9 * MIB)
    s3.upload_fileobj(io.BytesIO(data), BUCKET, "large")
    assert s3.head_object(Bucket=BUCKET, Key="large")["ETag"].endswith('-2"')
    s3.copy({"Bucket": BUCKET, "Key": "large"}, BUCKET, "large copy")
    back = io.BytesIO()
    s3.download_fileobj(BUCKET, "large copy", back)
    assert back.getvalue() == data
    assert read(s3, "large") == data


def odd_keys_in_pages(s3: Client) -> None:
    keys = [f"odd/{key}" for key in ["a b+c%20", "/x//", "../up", "<&'\">", "写真", "?#="]]
    for key in keys:
        s3.put_object(Bucket=BUCKET, Key=key, Body=key.encode())
    pages = s3.get_paginator("list_objects_v2").paginate(
        Bucket=BUCKET, Prefix="odd/", PaginationConfig={"PageSize": 4}
    )
    assert list(pages.search("Contents[].Key")) == sorted(keys)
    assert [read(s3, key).decode() for key in keys] == keys


def presigned_urls(s3: Client) -> None:
    target = {"Bucket": BUCKET, "Key": "signed +é"}
    url = s3.generate_presigned_url("put_object", {**target, "ContentType": "text/plain"})
    put = urllib.request.Request(url, b"text", {"Content-Type": "text/plain"}, method="PUT")
    urllib.request.urlopen(put, context=TRUST).close()
    url = s3.generate_presigned_url("get_object", {**target, "ResponseContentType": "text/csv"})
    with urllib.request.urlopen(url, context=TRUST) as response:
        assert (response.read(), response.headers["Content-Type"]) == (b"text", "text/csv")


def empty_put_is_told_to_continue() -> None:
    """Older releases of boto3 misread their next answer without this. The present one hides it."""
    url = urllib.parse.urlsplit(ENDPOINT)
    connection = socket.create_connection((url.hostname, url.port))
    if url.scheme == "https":
        connection = TRUST.wrap_socket(connection, server_hostname=url.hostname)
    with connection, connection.makefile("rb") as answer:
        connection.sendall(
            b"PUT /a/b HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 0\r\n\r\n"
        )
        assert answer.readline() == b"HTTP/1.1 100 Continue\r\n"


def main() -> None:
    s3 = boto3.client("s3", endpoint_url=ENDPOINT)
    s3.create_bucket(Bucket=BUCKET)
    one_object(s3)
    managed_transfers(s3)
    odd_keys_in_pages(s3)
    empty_put_is_told_to_continue()
    presigned_urls(s3)
    presigned_urls(
        boto3.client("s3", endpoint_url=ENDPOINT, config=Config(signature_version="s3v4"))
    )
    assert error_code(s3.delete_bucket) == "BucketNotEmpty"
    boto3.resource("s3", endpoint_url=ENDPOINT).Bucket(BUCKET).objects.delete()
    s3.delete_bucket(Bucket=BUCKET)
    assert s3.list_buckets()["Buckets"] == []


main()
