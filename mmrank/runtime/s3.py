"""Lists, reads and writes the objects of an S3 bucket, through boto3."""

import io
import os
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, unquote

import boto3
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore import UNSIGNED, exceptions
from botocore.config import Config
from urllib3.exceptions import SSLError

from mmrank.errors import InputError, ResourceError, UsageError
from mmrank.runtime import addresses
from mmrank.runtime.addresses import Address, Attempts, changed, timeout
from mmrank.runtime.parallel import in_order, spans

# Enough to tell the format by, since little else of a Parquet file may be needed.
_FIRST_RANGE = 1 << 16
# One request is far slower than the network. Six ranges are held at a time, which is what a shard's budget allows.
_RANGE, _REQUESTS = 2 << 20, 4
_SCHEMES = ("http", "https")
_SILENCES = (exceptions.ReadTimeoutError, exceptions.ConnectTimeoutError)
# botocore lets urllib3's error through if a body is damaged on the way.
_CUTS = (exceptions.ResponseStreamingError, exceptions.IncompleteReadError, SSLError)
# S3 gives these the status of a bad request, though another try may well work.
_PASSING_FAULTS = ("RequestTimeout", "RequestTimeoutException", "PriorRequestNotComplete")
_Result = TypeVar("_Result")


def _retried(address: Address, ask: Callable[[], _Result]) -> _Result:
    attempts = Attempts(address)
    while True:
        try:
            return ask()
        except (exceptions.ClientError, Boto3Error) as failure:
            answer = getattr(failure, "response", None) or getattr(failure.__context__, "response", {})
            status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", HTTPStatus.INTERNAL_SERVER_ERROR)
            is_passing = answer.get("Error", {}).get("Code") in _PASSING_FAULTS
            attempts.after_the_status(HTTPStatus.REQUEST_TIMEOUT if is_passing else status)
        except _SILENCES:
            attempts.after_a_silence()
        except _CUTS:
            attempts.after_a_cut()
        except exceptions.SSLError:
            raise addresses.untrusted(address) from None
        except (exceptions.ConnectionError, exceptions.HTTPClientError):
            attempts.after_no_answer()
        except exceptions.BotoCoreError as failure:
            cause = type(failure).__name__  # its text may quote a secret
            raise ResourceError(
                f"{address}: cannot use S3 ({cause}). Check the address and the AWS settings."
            ) from None


def _client(address: Address) -> Any:
    settings = dict(parse_qsl(address.query))
    if settings.keys() - {"region", "scheme", "endpoint_override"} or settings.get("scheme", "http") not in _SCHEMES:
        raise UsageError(f"{address}: after the '?', give only region, endpoint_override, and scheme=http or https.")
    if (endpoint := settings.get("endpoint_override")) and "://" not in endpoint:
        endpoint = f"{settings.get('scheme', 'https')}://{endpoint}"
    key, _, secret = map(unquote, address.login.partition(":"))
    region = settings.get("region") or os.environ.get("AWS_REGION")
    session = boto3.Session(key if secret else None, secret or None, region_name=region)
    config = Config(
        signature_version=UNSIGNED if address.login == "anonymous" or not session.get_credentials() else None,
        connect_timeout=timeout(),
        read_timeout=timeout(),
        retries={"total_max_attempts": 1},
        # Many servers other than Amazon's refuse the newer checksums.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    # An empty name would tell botocore to check no certificate.
    authorities = os.environ.get("SSL_CERT_FILE") or None
    try:
        return session.client("s3", endpoint_url=endpoint, verify=authorities, config=config)
    except ValueError:
        raise UsageError(f"{address}: the endpoint is no address. Correct it, or AWS_ENDPOINT_URL.") from None


class Key(Address):
    """An object or a folder, with as much of `pathlib.Path` as a listing uses. Those made from it share its client."""

    def __init__(self, address: Address) -> None:
        vars(self).update(vars(address))
        self.client = _retried(address, lambda: _client(address))
        # For each folder that has been listed, the stamp of each object in it, and None for each folder.
        self._listed: dict[str, dict[str, dict[str, Any] | None]] = defaultdict(dict)

    @property
    def _bucket(self) -> str:
        return self.resource.partition("/")[0]

    @property
    def where(self) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self.resource.partition("/")[2]}

    def _objects_below(self, **settings: Any) -> Any:
        prefix = f"{self.resource.rstrip('/')}/".partition("/")[2]
        return _retried(self, lambda: self.client.list_objects_v2(Bucket=self._bucket, Prefix=prefix, **settings))

    def stamp(self) -> dict[str, Any] | None:
        """The object's size and ETag, or None if there is no such object."""
        if self.parent.resource in self._listed:
            return self._listed[self.parent.resource].get(self.name)
        with suppress(InputError):
            if self.where["Key"] and not self.resource.endswith("/"):
                said = _retried(self, lambda: self.client.head_object(**self.where))
                return {"size": said["ContentLength"], "etag": said.get("ETag") or str(said.get("LastModified"))}
        return None

    def _is_a_prefix(self) -> bool:
        if self.parent.resource in self._listed:
            return self.resource.rstrip("/") in self._listed
        with suppress(InputError):
            return bool(self._objects_below(MaxKeys=1).get("Contents"))
        return False

    def is_dir(self) -> bool:
        """A name that is both an object and a folder means the folder only if it ends in a slash."""
        return self.stamp() is None and self._is_a_prefix()

    def exists(self) -> bool:
        """False also if access is denied, since a user who may read an object need not be allowed to look beside it."""
        with suppress(addresses.DeniedError):
            return not self.resource.startswith("/") and (self.stamp() is not None or self._is_a_prefix())
        return False

    def _enter(self, resource: str, stamp: dict[str, Any] | None) -> None:
        """Add an object, or a folder if there is no stamp, to `_listed`, with the folders between it and this one."""
        folder, _, name = resource.rpartition("/")
        if name and (self._listed[folder].setdefault(name, stamp) is None) != (stamp is None):
            raise InputError(f"{self._at(resource)}: this is both an object and a folder. Rename one.")
        if len(folder) > len(self.resource.rstrip("/")):
            self._listed.setdefault(folder, {})
            self._enter(folder, None)

    def iterdir(self) -> list["Key"]:
        """The first call lists all the folders below too, which takes far fewer requests."""
        resource = self.resource.rstrip("/")
        following: dict[str, str] | None = None if resource in self._listed else {}
        while following is not None:
            page = self._objects_below(**following)
            for entry in page.get("Contents", ()):
                self._enter(f"{self._bucket}/{entry['Key']}", {"size": entry["Size"], "etag": entry["ETag"]})
            following = {"ContinuationToken": page["NextContinuationToken"]} if page.get("IsTruncated") else None
        return [self / name for name in self._listed[resource]]

    def require_writable(self) -> None:
        if not self.where["Key"]:
            raise UsageError(f"{self}: this is a bucket. Name an object in it.")
        try:
            is_a_folder = bool(self._objects_below(MaxKeys=1).get("Contents"))
        except addresses.DeniedError:
            return
        except InputError:
            raise ResourceError(f"{self}: there is no such bucket. Check the address.") from None
        if is_a_folder:
            raise UsageError(
                f"{self}: this is a folder, which an object of that name would hide. Name a file to write."
            )

    def replace_with(self, file: Path) -> None:
        """Upload a file. The object is the old one or the new one at every moment."""
        one_by_one = TransferConfig(use_threads=False)  # threads would each hold a part in memory
        _retried(self, lambda: self.client.upload_file(str(file), **self.where, Config=one_by_one))


class _Ranges(io.RawIOBase):
    """An object as a file, of which only what is read is fetched."""

    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read, self._size, self._position = read, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start, self._position = self._position, self._size if size < 0 else min(self._position + size, self._size)
        return self._read(start, self._position)


class Object:
    """One version of an object. Reading it fails if the object has changed since this was made."""

    may_be_cut_off_unseen = False

    def __init__(self, key: Key) -> None:
        if (stamp := key.stamp()) is None:
            raise InputError(f"{key}: no such bucket, object or folder. Check the address.")
        self._key, self.identity, self.stamp = key, str(key), stamp

    def _read_once(self, start: int, stop: int) -> bytes:
        answer = self._key.client.get_object(**self._key.where, Range=f"bytes={start}-{stop - 1}")
        data: bytes = answer["Body"].read()
        if answer.get("ETag", self.stamp["etag"]) != self.stamp["etag"]:
            raise changed(self._key)
        if len(data) != stop - start:
            raise exceptions.IncompleteReadError(actual_bytes=len(data), expected_bytes=stop - start)
        return data

    def _read(self, start: int, stop: int) -> bytes:
        return _retried(self._key, lambda: self._read_once(start, stop)) if start < stop else b""

    def chunks(self) -> Generator[bytes, None, None]:
        size = self.stamp["size"]
        yield self._read(0, min(_FIRST_RANGE, size))
        yield from in_order(lambda span, _: self._read(*span), spans(size, _RANGE, _FIRST_RANGE), _REQUESTS)

    @property
    def ranges(self) -> io.RawIOBase:
        return _Ranges(self._read, self.stamp["size"])
