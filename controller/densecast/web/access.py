"""Who may use the HTTP server: which Host headers are ours, and which requests need the token."""

from __future__ import annotations

import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import abort, request

from densecast.config import Http

_PROXY_HEADERS = frozenset(
    ("forwarded", "via", "x-real-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip")
)
_PROXY_PREFIXES = ("forwarded-", "x-forwarded", "x-original-")


def check_access(settings: Http) -> None:
    """Refuse the current request with 403 for a foreign Host, or 401 if it lacks a needed token."""
    name = _host_name()
    listed = name in map(str.lower, settings.names)
    # Another site's name that resolves to this machine must not let its pages read the API.
    if not (listed or _is_own_address(name, settings)):
        abort(403, "unknown Host header; list this name under http.names")
    if request.method in ("GET", "HEAD"):
        # The page's own files hold no data, and a browser cannot send a token when it loads them.
        if settings.token is None or request.endpoint in ("dashboard", "static"):
            return
        # Behind a reverse proxy, every client comes from loopback.
        local = settings.listen.is_loopback and not listed and not _is_forwarded()
        if local and not settings.token_for_reads:
            return
    if settings.token is None:
        abort(401, "writes need a bearer token, and none is set; set http.token")
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(
        token.encode(), settings.token.encode()
    ):
        abort(401, "send the header Authorization: Bearer, with http.token")


def _host_name() -> str:
    try:
        return urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
    except ValueError:
        return ""


def _is_own_address(name: str, settings: Http) -> bool:
    if name == "localhost":
        return True
    try:
        address, ours = ip_address(name), ip_address(settings.listen.host)
    except ValueError:
        return False
    return address.is_loopback or address == ours or ours.is_unspecified


def _is_forwarded() -> bool:
    names = [name.lower() for name, _ in request.headers]
    return any(name in _PROXY_HEADERS or name.startswith(_PROXY_PREFIXES) for name in names)
