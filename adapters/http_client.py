"""JSON over HTTP, with a deadline and a size limit for every exchange."""

import ipaddress
import json
import socket
import time
import urllib.request
from typing import Any
from urllib.parse import unquote

import urllib3
from urllib3.exceptions import HTTPError, NewConnectionError, ProtocolError
from urllib3.exceptions import TimeoutError as SlowError

from .connection import LoadError, PortDownError, PortError
from .text import lenient_json

_LATE = 0.5  # Seconds. A time-out strikes far more punctually.
_ATTEMPTS = 3  # Servers close idle connections, and every request is safe to repeat.
# A server that sends headers and body apart, as cpp-httplib does, holds the body back until the
# headers are acknowledged, which takes 40 ms on a reused connection unless it is asked for at once.
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)


class NotReadyError(PortDownError):
    """Nothing listens yet, or a gateway says that nothing does."""


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return f".{host}".rstrip(".").endswith(".localhost")
    return address.is_loopback or address.is_unspecified


def proxy_for(scheme: str, host: str) -> str | None:
    """The environment's proxy for a host, unless that host is this machine."""
    if _is_loopback(host) or urllib.request.proxy_bypass(host):
        return None
    proxy = urllib.request.getproxies().get(scheme)
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


class HttpClient:
    def __init__(self, url: str) -> None:
        try:
            parts = urllib3.util.parse_url(url)
            if (
                not parts.host
                or not parts.scheme
                or "@" in f"{parts.path}{parts.query}{parts.fragment}"
            ):
                raise ValueError
        except ValueError:
            raise LoadError(
                "the URL is not of the form http://host:port. In a password, write / ? # as "
                "%2F %3F %23."
            ) from None
        self._url = f"{parts.scheme}://{parts.netloc}{(parts.path or '').rstrip('/')}"
        # Windows takes seconds to refuse ::1, for each connection. What answers stays first.
        is_localhost = (parts.scheme, parts.host) == ("http", "localhost")
        hosts = ("127.0.0.1", "[::1]") if is_localhost else (parts.host,)
        self._bases = [self._url.replace(f"//{parts.host}", f"//{host}", 1) for host in hosts]
        self._query = f"?{parts.query}" if parts.query else ""
        self._headers = {"Content-Type": "application/json"}
        if is_localhost:
            self._headers["Host"] = parts.netloc or ""
        if _QUICK_ACK is None and parts.scheme == "http":
            self._headers["Connection"] = "close"
        if parts.auth:
            self._headers |= urllib3.make_headers(basic_auth=unquote(parts.auth))
        self._pool = urllib3.PoolManager()
        if proxy := proxy_for(parts.scheme, parts.host):
            try:
                auth = unquote(urllib3.util.parse_url(proxy).auth or "") or None
                headers = urllib3.make_headers(proxy_basic_auth=auth)
                self._pool = urllib3.ProxyManager(proxy, proxy_headers=headers)
            except ValueError:
                raise LoadError("the environment's proxy is not an http(s) URL.") from None

    def request(self, route: str, body: object, seconds: float, limit: int) -> dict[str, Any]:
        """POST the body, or GET without one."""
        payload = None if body is None else json.dumps(body).encode()
        for attempt in range(1, _ATTEMPTS + 1):
            deadline = time.monotonic() + seconds
            try:
                return self._exchange(route, payload, deadline, limit)
            except NewConnectionError:
                self._bases.reverse()
                if attempt < len(self._bases):
                    continue
                raise NotReadyError(
                    f"nothing answers at {self._url}. Is the server up? To wait longer for it, "
                    "add --impl-startup-timeout."
                ) from None
            except (SlowError, TimeoutError):
                if time.monotonic() > deadline + _LATE and attempt < _ATTEMPTS:
                    continue  # We woke late, so the suite itself was suspended.
                raise PortDownError(
                    f"timed out: no answer in {seconds:g} s. The server hangs, or needs a longer "
                    "--impl-timeout."
                ) from None
            except ProtocolError:
                continue
            except (HTTPError, OSError) as error:
                raise PortDownError(f"the connection failed: {error}") from None
        raise PortDownError(f"the server dropped the connection {_ATTEMPTS} times in a row.")

    def _exchange(
        self, route: str, payload: bytes | None, deadline: float, limit: int
    ) -> dict[str, Any]:
        response = self._pool.urlopen(
            "GET" if payload is None else "POST",
            self._bases[0] + route + self._query,
            body=payload,
            headers=self._headers,
            timeout=urllib3.Timeout(total=max(deadline - time.monotonic(), 1e-3)),
            retries=False,
            redirect=False,
            preload_content=False,
        )
        content = bytearray()
        try:
            if _QUICK_ACK is not None and (link := getattr(response.connection, "sock", None)):
                link.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
            while chunk := response.read1(1 << 16):
                content += chunk
                if len(content) > limit:
                    raise PortDownError(f"the reply is past the size limit of {limit:,} bytes.")
                if time.monotonic() > deadline:
                    raise TimeoutError
        except BaseException:
            response.close()
            raise
        finally:
            response.release_conn()
        text = content.decode(errors="replace")
        return _reply(response.status, response.headers.get("EXCEPTION_WHAT") or text, text)

    def close(self) -> None:
        self._pool.clear()


def _reply(status: int, explanation: str, text: str) -> dict[str, Any]:
    try:
        reply = lenient_json(text)
    except ValueError:
        reply = None
    if isinstance(reply, dict) and (error := reply.get("error")):
        said = f"{error.get('type')}: {error.get('message')}" if isinstance(error, dict) else error
        raise PortError(f"the server answered with an error: {str(said)[:1000]}")
    if isinstance(reply, dict) and status == 200:
        return reply
    kind = "HTML" if text.lstrip().startswith("<") else "text"
    excerpt = " ".join(explanation[:300].split())
    problem = f"the server answered with status {status} and {kind}, not UM-Bridge JSON: {excerpt}"
    raise NotReadyError(problem) if status in (502, 503) else PortError(problem)
