"""Downloads a file over HTTP, and takes a broken download up again where it stopped."""

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from string import punctuation
from typing import Any, ClassVar, NamedTuple
from urllib.parse import quote, unquote, urljoin
from urllib.request import getproxies, proxy_bypass

import urllib3
import xxhash
from urllib3 import BaseHTTPResponse as Response
from urllib3 import exceptions

from mmrank.errors import InputError
from mmrank.runtime.addresses import Address, Attempts, changed, timeout, untrusted
from mmrank.version import __version__

_CHUNK = 1 << 18
_MOST_REDIRECTIONS = 10
# The parts of a query that grant access. They differ from one night to the next, while the file stays the same.
_GRANT = (
    r"x-(amz|goog)-[^=]*|sig|signature|secret|password|auth|((access|auth|api|private)[_-]?)?token|"
    r"(api|access)[_-]?key|awsaccesskeyid|googleaccessid|key-pair-id"
)
# These do so only beside a signature. Otherwise `st` may be a state, and `policy` a topic.
_SIGNED_TERMS = {"sig": "s[eiprtv]|s[pi][pr]|ss|srt|sk(oid|tid|[estv])", "signature": "expires|policy"}


class _Version(NamedTuple):
    """What tells one content at an address from another. A time of change stands in for a missing ETag."""

    size: int | None
    tag: str | None

    @classmethod
    def of(cls, response: Response) -> "_Version":
        total = re.fullmatch(r"bytes \d+-\d+/(\d+)", response.headers.get("Content-Range", ""))
        size = response.length_remaining if response.status == HTTPStatus.OK else int(total[1]) if total else None
        return cls(size, response.headers.get("ETag") or _settled_time(response))


def _settled_time(response: Response) -> str | None:
    """The time of last change, unless that is this very second, in which the file may change again unseen."""
    modified, now = response.headers.get("Last-Modified"), response.headers.get("Date")
    with suppress(TypeError, ValueError, OverflowError):
        if modified and now and parsedate_to_datetime(modified) < parsedate_to_datetime(now):
            return modified
    return None


def _has_no_known_end(response: Response) -> bool:
    return response.length_remaining is None and not response.chunked


def _pool_for(url: str) -> urllib3.PoolManager:
    """Each redirection gets a pool of its own, so that a proxy's password goes only to the proxy."""
    parts = urllib3.util.parse_url(url)
    if not (proxy := getproxies().get(parts.scheme or "")) or proxy_bypass(parts.netloc or ""):
        return urllib3.PoolManager()
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    login = unquote(urllib3.util.parse_url(proxy).auth or "")
    return urllib3.ProxyManager(proxy, proxy_headers=urllib3.make_headers(proxy_basic_auth=login or None))


def _get(address: Address, headers: dict[str, str]) -> Response:
    """Send a request and follow its redirections. The login goes only to the first server."""
    url = str(address) + (f"?{address.query}" if address.query else "")
    headers = {"User-Agent": f"mmrank/{__version__}", "Accept-Encoding": "identity", **headers}
    secret = address.login if ":" in address.login else f"{address.login}:"
    # As Latin-1, which urllib3 encodes it by, any bytes pass through.
    login = urllib3.make_headers(basic_auth=unquote(secret.encode(), "latin-1") if address.login else None)
    for _ in range(_MOST_REDIRECTIONS):
        response = _pool_for(url).request(
            "GET",
            url,
            headers=headers | login,
            timeout=timeout(),
            retries=False,
            redirect=False,
            preload_content=False,
            decode_content=False,
        )
        if not (location := response.get_redirect_location()):
            break
        response.close()
        # A header is read as Latin-1, so this gives back the bytes that the server sent.
        url, login = urljoin(url, quote(location, safe=punctuation, encoding="latin-1")), {}
    return response


class Download:
    """A file on a web server. It is asked for at once, and the answer stays open until any other request is made."""

    # At most one answer stays open, since a simple server answers nobody else meanwhile.
    _waiting: ClassVar[dict["Download", Response]] = {}
    ranges = None

    def __init__(self, address: Address) -> None:
        self._address = address
        response = self._answer({}, Attempts(address))
        self._version = _Version.of(response)
        self.may_be_cut_off_unseen = _has_no_known_end(response)
        self._waiting[self] = response

    @property
    def stamp(self) -> dict[str, Any] | None:
        size, tag = self._version
        return None if size is None or tag is None else {"size": size, "etag": tag}

    @property
    def identity(self) -> str:
        """A query may choose the file. A few digits of its hash tell such files apart, and give nothing away."""
        parts = self._address.query.split("&")
        names = [part.partition("=")[0].lower() for part in parts]
        grant = "|".join([_GRANT, *(terms for signature, terms in _SIGNED_TERMS.items() if signature in names)])
        choosing = "&".join(part for part, name in zip(parts, names, strict=True) if not re.fullmatch(grant, name))
        digest = hashlib.sha256(choosing.encode(errors="replace")).hexdigest()[:8]
        return f"{self._address}#{digest}" if choosing else str(self._address)

    def _wait_or_raise(self, failure: exceptions.HTTPError, attempts: Attempts, has_begun: bool) -> None:
        cause = failure.original_error if isinstance(failure, exceptions.ProxyError) else failure
        if isinstance(cause, exceptions.SSLError) and not has_begun:
            raise untrusted(self._address) from None
        if isinstance(cause, exceptions.TimeoutError) and not isinstance(cause, exceptions.NewConnectionError):
            attempts.after_a_silence()
        elif has_begun:
            attempts.after_a_cut()
        else:
            attempts.after_no_answer()

    def _answer(self, headers: dict[str, str], attempts: Attempts, has_begun: bool = False) -> Response:
        with suppress(KeyError):
            while True:
                self._waiting.popitem()[1].close()
        timeout()  # refuses a wrong MMRANK_TIMEOUT, which would otherwise look like a wrong address
        while True:
            try:
                response = _get(self._address, headers)
            except ValueError:
                raise InputError(f"{self._address}: this, or where it leads, is no web address. Correct it.") from None
            except exceptions.HTTPError as failure:
                self._wait_or_raise(failure, attempts, has_begun)
                continue
            if response.status == HTTPStatus.OK or (response.status == HTTPStatus.PARTIAL_CONTENT and headers):
                return response
            response.close()
            attempts.after_the_status(response.status, response.headers.get("Retry-After", ""))

    def _answer_again(self, done: int, attempts: Attempts) -> tuple[Response, int]:
        """Ask for the bytes from `done` on. Returns the answer, and the position at which it really begins."""
        size, tag = self._version
        # Only a strong tag makes sure that a range is of the same content.
        can_resume = done and size is not None and tag is not None and not tag.startswith("W/")
        headers = {"Range": f"bytes={done}-", "If-Range": str(tag)} if can_resume else {}
        response = self._answer(headers, attempts, has_begun=done > 0)
        now, is_a_range = _Version.of(response), response.status == HTTPStatus.PARTIAL_CONTENT
        # A range may leave out the time of change, which the server has compared itself.
        has_the_tag = tag is None or now.tag == tag or (is_a_range and now.tag is None)
        has_the_size = size is None or now.size in (None, size)
        begins_right = not is_a_range or response.headers.get("Content-Range", "").startswith(f"bytes {done}-")
        if not (has_the_tag and has_the_size and begins_right):
            response.close()
            raise changed(self._address)
        return response, done if is_a_range else 0

    def _body(self, response: Response, position: int, done: int, digest: int) -> Iterator[bytes]:
        """Yield the bytes from `done` on. Any that the server sends again must have the same `digest` as before."""
        size, again = self._version.size or _Version.of(response).size, xxhash.xxh3_64()
        if size is None and _has_no_known_end(response) and not self.may_be_cut_off_unseen:
            raise exceptions.ProtocolError
        while position < done and (chunk := response.read1(min(_CHUNK, done - position))):
            again.update(chunk)
            position += len(chunk)
            if position == done and again.intdigest() != digest:
                raise changed(self._address)
        while chunk := response.read1(_CHUNK):
            position += len(chunk)
            yield chunk
        if position < (size or 0):
            raise exceptions.ProtocolError
        if position < done or position > (size or position):
            raise changed(self._address)

    def chunks(self) -> Generator[bytes, None, None]:
        waiting, attempts = self._waiting.pop(self, None), Attempts(self._address)
        done, digest = 0, xxhash.xxh3_64()
        while True:
            response, position = (waiting, 0) if waiting else self._answer_again(done, attempts)
            waiting = None
            try:
                with closing(response):
                    for chunk in self._body(response, position, done, digest.intdigest()):
                        done, attempts = done + len(chunk), Attempts(self._address)
                        digest.update(chunk)
                        yield chunk
                return
            except exceptions.HTTPError as failure:
                self._wait_or_raise(failure, attempts, has_begun=True)
