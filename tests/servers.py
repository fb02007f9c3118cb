"""Servers on the loopback address: a web server that can misbehave, and a real one for S3."""

import hashlib
import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

LOOPBACK = "127.0.0.1"
KEY, SECRET = "testing", "testing-secret"


def settings_for(endpoint):
    """With these, an S3 client has no reason to ask any other address for anything."""
    return {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_CONFIG_FILE": os.devnull,
        "no_proxy": LOOPBACK,
    }


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def _begin(self, status, **headers):
        self.send_response(status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.send_header("Connection", "close")
        self.end_headers()

    def do_GET(self):
        site = self.server
        site.requests.append(self)
        name = urlsplit(self.path).path.lstrip("/")  # a proxy is asked for a whole address
        fault = site.faults.pop(0) if site.faults and self.command == "GET" and name in site.files else None
        if callable(fault):
            fault = fault()
        if fault == "silent":
            return site.closing.wait(30)
        if isinstance(fault, bytes):
            self._begin(400, Content_Length=len(fault))
            return self.wfile.write(fault)
        if isinstance(body := site.files.get(name), str):
            return self._begin(302, Location=body, Content_Length=0)
        if isinstance(fault, int) or body is None:
            return self._begin(fault or 404, Content_Length=0)
        tag = f'"{hashlib.md5(body).hexdigest()}"' if site.has_tags else None
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if asked and site.has_ranges and self.headers.get("If-Range", tag) == tag:
            whole, body = len(body), body[int(asked[1]) : int(asked[2] or len(body)) + 1]
            body = body[: len(body) // 2] if fault == "short" else body
            span = f"bytes {asked[1]}-{int(asked[1]) + len(body) - 1}/{whole}"
            self._begin(206, ETag=tag, Content_Length=len(body), Content_Range=span)
        elif site.framing == "chunks":
            self._begin(200, ETag=tag, Transfer_Encoding="chunked")
            body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        else:
            self._begin(200, ETag=tag, Content_Length=len(body) if site.framing == "length" else None)
        with suppress(OSError):
            if self.command == "GET":
                self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    do_HEAD = do_GET

    def do_PUT(self):
        self.server.requests.append(self)
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self._begin(403, Content_Length=0)

    do_POST = do_PUT


class Site(ThreadingHTTPServer):
    """A file that is text redirects there, and nothing may be uploaded.

    Each GET takes one of the `faults`: a status, "cut", "silent", a call, "short" for half of the range asked for, or
    the bytes of an error with the status 400.
    """

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        self.files, self.faults, self.requests = {}, [], []
        self.has_tags, self.has_ranges, self.framing = True, True, "length"
        self.closing = threading.Event()


@contextmanager
def web_server(authority=None):
    """With a `trustme.CA`, it speaks HTTPS."""
    with Site() as site:
        if authority is not None:
            authority.issue_cert(LOOPBACK).configure_cert(context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
            site.socket, site.url = context.wrap_socket(site.socket, True), site.url.replace("http", "https")
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield site
        finally:
            site.closing.set()
            site.shutdown()


def _free_port():
    with socket.create_server((LOOPBACK, 0)) as taken:
        return taken.getsockname()[1]


@contextmanager
def s3_server(folder):
    """MinIO if it is on the path, and otherwise moto. Yields its endpoint."""
    port = _free_port()
    command = [sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", str(port)]
    if shutil.which("minio"):
        command = ["minio", "server", "--quiet", "--address", f"{LOOPBACK}:{port}", "--certs-dir", "certs", "data"]
    alone = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET}
    environment = os.environ | settings_for(endpoint := f"http://{LOOPBACK}:{port}") | alone
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=environment, **silent) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), socket.create_connection((LOOPBACK, port)):
                    break
                time.sleep(0.05)
            assert server.poll() is None, command
            yield endpoint
        finally:
            server.kill()


class Bucket:
    """A new, empty one."""

    def __init__(self, endpoint):
        from pyarrow import fs

        patience = fs.AwsDefaultS3RetryStrategy(max_attempts=12)  # MinIO listens before it is ready
        self.files = fs.S3FileSystem(endpoint_override=endpoint, allow_bucket_creation=True, retry_strategy=patience)
        self.name = f"bucket-{os.urandom(6).hex()}"
        self.url = f"s3://{self.name}"
        self.files.create_dir(self.name)

    def put(self, key, content):
        with self.files.open_output_stream(f"{self.name}/{key}", compression=None) as out:
            out.write(content if isinstance(content, bytes) else content.encode())
        return f"{self.url}/{key}"

    def get(self, key):
        with self.files.open_input_file(f"{self.name}/{key}") as file:
            return file.read()

    def keys(self):
        from pyarrow import fs

        found = self.files.get_file_info(fs.FileSelector(self.name, recursive=True))
        return sorted(info.path.partition("/")[2] for info in found if info.is_file)
