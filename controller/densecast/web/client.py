"""A client for the API of a running controller."""

from __future__ import annotations

import json
from collections.abc import Container
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from densecast.inputs.errors import InputError, printable

LARGEST_PAGE = 1000


class Client:
    """Calls the API. Every failure is an InputError that names the cause."""

    def __init__(self, url: str, token: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self.timeout_seconds = 10.0
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._opener = build_opener(ProxyHandler({}))

    def get(self, route: str, **query: Any) -> Any:
        given = {key: value for key, value in query.items() if value is not None}
        return self.call("GET", f"{route}?{urlencode(given)}")

    def get_all(self, route: str, **query: Any) -> list[Any]:
        """Every entry of a route that answers in pages."""
        found: list[Any] = []
        while True:
            page = self.get(route, **query, offset=len(found), limit=LARGEST_PAGE)
            found += page[route]
            if len(found) >= page["total"] or not page[route]:
                return found

    def call(self, method: str, route: str, body: Any = None, accepted: Container[int] = ()) -> Any:
        """Make one request. An error with an `accepted` status is returned like an answer."""
        data = None if body is None else json.dumps(body).encode()
        try:
            request = Request(f"{self.url}/api/v1/{route}", data, self._headers, method=method)
            try:
                with self._opener.open(request, timeout=self.timeout_seconds) as response:
                    return json.loads(response.read() or "null")
            except HTTPError as error:
                with error:
                    answer = json.load(error)
                if error.code in accepted:
                    return answer
                raise InputError(f"{self.url}: {printable(str(answer['error']))}") from None
        except OSError as error:
            reason = error.reason if isinstance(error, URLError) else error
            advice = "start one with densecast run, or give --url"
            raise InputError(f"no controller answers at {self.url} ({reason}); {advice}") from error
        except (ValueError, LookupError, TypeError, HTTPException) as error:
            raise InputError(
                f"{self.url} does not answer as densecast does; check --url"
            ) from error
