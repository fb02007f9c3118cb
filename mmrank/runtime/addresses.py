"""Files that lie on a server: their names, and how long to keep trying them."""

import os
import re
import time
from copy import copy
from typing import Any, TypeVar

from mmrank.errors import InputError, ResourceError, UsageError
from mmrank.options.declaration import PathName

# Any scheme counts, since its password must be hidden too. A `pathlib.Path` keeps only one of the two slashes.
_SCHEME = r"(?i)(https?|s3|[a-z][\w+.:-]+(?=://|:[/\\][^/\\]*:.*@)):(?://|[/\\](?![/\\]))"
# A password may have a slash in it, but is then no port number.
_WEB_LOGIN = r"([^/?#:\[]*:(?!\d*(?:[/?#]|$))[^@]*@(?:[^/?#]*@)?|[^/?#]*@)?"
# The name of a bucket has no colon.
_S3_LOGIN = r"([^/:]*:[^@]*@(?:[^/]*@)?|[^/]*@)?"
# Any other question mark is part of the key.
_S3_SETTINGS = r"\?(?=(?:region|scheme|endpoint_override|X-Amz-[\w-]+|AWSAccessKeyId)=)"
_USUAL_TIMEOUT = 20.0
# Seconds, doubling each time. The pauses add up to eight, which outlasts a server's restart but not a user's patience.
FIRST_PAUSE = 0.25
_ATTEMPTS = 6
# A silence counts as this many attempts, so a silent server is tried twice.
_ATTEMPTS_IN_A_SILENCE = 3
_BUSY = (408, 425, 429, *range(500, 600))
_FORBIDDEN = (401, 403, 407)
_Address = TypeVar("_Address", bound="Address")


class Address:
    """A URL. As a path or as text it has no login and no query, so that no message or store can give those away.

    `resource` is the host or the bucket, with the path.
    """

    def __init__(self, text: str) -> None:
        scheme = re.match(_SCHEME, text)
        assert scheme is not None
        self.scheme = scheme[1].lower()
        login = re.compile(_S3_LOGIN if self.scheme == "s3" else _WEB_LOGIN).match(text, scheme.end())
        assert login is not None
        self.login, rest = login[0].removesuffix("@"), text[login.end() :]
        if scheme[0].endswith("\\"):  # it has been through a path of Windows
            rest = rest.replace("\\", "/")
        if self.scheme == "s3":
            parts = re.split(_S3_SETTINGS, rest, maxsplit=1)
        else:  # the address of a database may have its settings after a semicolon
            parts = re.split("[?]" if self.scheme.startswith("http") else "[?;]", rest.partition("#")[0], maxsplit=1)
        self.resource, self.query = parts[0], "".join(parts[1:])

    def __str__(self) -> str:
        return f"{self.scheme}://{self.resource}"

    __fspath__ = __str__

    def __repr__(self) -> str:
        return repr(str(self))

    def _at(self: _Address, resource: str) -> _Address:
        other = copy(self)
        other.resource = resource
        return other

    def __truediv__(self: _Address, name: str) -> _Address:
        return self._at(f"{self.resource.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return self.resource.rstrip("/").rpartition("/")[2]

    @property
    def parent(self: _Address) -> _Address:
        return self._at(self.resource.rstrip("/").rpartition("/")[0])


def is_address(text: str) -> bool:
    return "://" in text and re.match(_SCHEME, text) is not None


def as_path(given: Any) -> Any:
    """An `Address` if it spells one, and otherwise what was given."""
    if isinstance(given, str):
        return Address(given) if is_address(given) else given
    if isinstance(given, os.PathLike) and not isinstance(given, Address) and re.match(_SCHEME, str(given)):
        return Address(str(given))
    return given


def require_a_file_system(store: PathName | None) -> None:
    if isinstance(store, Address):
        raise UsageError(f"{store}: a store has to be on a file system. Name a folder of this machine.")


def changed(file: Address | str) -> InputError:
    return InputError(f"{file}: the file changed while it was being read. Run again once it is complete.")


def timeout() -> float:
    """The seconds for which a server may be silent."""
    text = os.environ.get("MMRANK_TIMEOUT")
    if text and not (re.fullmatch(r"\d{1,6}(\.\d*)?", text) and float(text)):
        raise UsageError(f"MMRANK_TIMEOUT must be a number of seconds above 0, not {text!r}.")
    return float(text) if text else _USUAL_TIMEOUT


def untrusted(address: Address) -> ResourceError:
    return ResourceError(
        f"{address}: there is no safe connection, as when the server's certificate is not trusted. If it is your own, "
        "name its authority's file in SSL_CERT_FILE."
    )


class DeniedError(ResourceError):
    """The server answered, and said no."""


class Attempts:
    """Counts the failures of one request. Each method waits for the next attempt, or raises if none is left.

    No text of a library or a server is passed on, since that may quote a secret.
    """

    def __init__(self, address: Address) -> None:
        self._address, self._failures = address, 0

    def _wait(self, failure: Exception, worth: int = 1, asked_to_wait: float = 0) -> None:
        pause = FIRST_PAUSE * 2**self._failures
        self._failures += worth
        if self._failures >= _ATTEMPTS:
            raise failure from None
        time.sleep(max(pause, min(asked_to_wait, timeout())))

    def after_the_status(self, code: int, retry_after: str = "") -> None:
        from http import HTTPStatus

        phrase = {status.value: f" {status.phrase}" for status in HTTPStatus}.get(code, "")
        said = f"{self._address}: the server answered {code}{phrase}"
        if code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            raise changed(self._address) from None
        if code in _FORBIDDEN or (self._address.scheme == "s3" and code not in (*_BUSY, HTTPStatus.NOT_FOUND)):
            raise DeniedError(f"{said}. Check the login or the credentials, and the address.") from None
        if code not in _BUSY:
            raise InputError(f"{said}. Check the address.") from None
        asked_to_wait = float(retry_after) if retry_after.isdecimal() else 0
        self._wait(ResourceError(f"{said}. Try again later."), asked_to_wait=asked_to_wait)

    def after_a_silence(self) -> None:
        remedy = "Try again later, or allow it longer with MMRANK_TIMEOUT"
        failure = ResourceError(f"{self._address}: the server was silent for {timeout():g} s. {remedy}.")
        self._wait(failure, _ATTEMPTS_IN_A_SILENCE)

    def after_a_cut(self) -> None:
        self._wait(InputError(f"{self._address}: the download is cut off, again and again. Try again later."))

    def after_no_answer(self) -> None:
        self._wait(ResourceError(f"{self._address}: cannot reach the server. Check the address, and any proxy."))
