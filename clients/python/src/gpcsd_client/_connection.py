"""Requests to one server, with its problems as exceptions and its warnings as Python's."""

import inspect
import io
import json
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import requests
from numpy.typing import NDArray
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

Json = dict[str, Any]

CONNECT_TIMEOUT_S = 10
# Work that ends sooner than this shows no bar.
BAR_DELAY_S = 0.4
# The unit that ends a field's name, as the quantities package spells it.
UNIT_OF_SUFFIX = {"um": "um", "ms": "ms", "hz": "Hz", "rad": "rad"}


def _printable(text: str) -> str:
    """A detail may quote a file, whose text must not start a line or send escapes to a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class GpcsdError(Exception):
    """A refusal or a failure. `code` is stable, and `detail` names the cause and the remedy."""

    def __init__(self, code: str, detail: str, status: int | None = None) -> None:
        super().__init__(code, detail, status)
        self.code, self.detail, self.status = code, detail, status

    def __str__(self) -> str:
        return _printable(f"{self.detail} [{self.code}]")


class JobFailed(GpcsdError):
    """A job that was accepted, and then failed or was cancelled."""


class GpcsdWarning(UserWarning):
    """Something that the server wants known before a result is relied on."""


def warn(found: Iterable[Json]) -> None:
    """Issues the server's warnings from the first line that is outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for warning in found:
        warnings.warn(_printable(f"{warning['detail']} [{warning['code']}]"), GpcsdWarning, stacklevel=level)


def plain(value: Any, name: str = "") -> Any:
    """The value in JSON's types. A quantity is converted to the unit in its field's name."""
    if hasattr(value, "rescale"):
        unit = UNIT_OF_SUFFIX.get(name.rpartition("_")[2])
        if unit is None:
            raise TypeError(f"{name} is a quantity; give plain numbers in the unit that the manual states")
        value = value.rescale(unit).magnitude
    if isinstance(value, Mapping):
        return {key: plain(item, key) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [plain(item, name) for item in value]
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist(), name)
    if isinstance(value, float) and not np.isfinite(value):
        raise ValueError(f"{name} holds {value}; give finite numbers")
    return value


def query_text(value: Any) -> str:
    if isinstance(value, slice):
        return ":".join("" if part is None else str(part) for part in (value.start, value.stop, value.step))
    if isinstance(value, list):
        return ",".join(map(query_text, value))
    return json.dumps(value) if isinstance(value, bool) else str(value)


class Connection:
    def __init__(self, url: str, token: str | None, progress: bool) -> None:
        self.url, self.progress = (url if "://" in url else f"http://{url}").rstrip("/"), progress
        self.session = requests.Session()
        # Reads are tried again for about half a minute, so that waiting for a job outlasts a restart of the server.
        self._patient = requests.Session()
        retry = Retry(total=6, backoff_factor=0.5, status_forcelist=[502, 503], raise_on_status=False)
        self._patient.mount(self.url, HTTPAdapter(max_retries=retry))
        self._token = token
        self._stop_server: weakref.finalize[[], Connection] | None = None

    def adopt(self, stop_server: Callable[[], None]) -> None:
        """Takes the server as its own. That is reached through no proxy, and lives while any result needs it."""
        self.session.trust_env = self._patient.trust_env = False
        self._stop_server = weakref.finalize(self, stop_server)

    def close(self) -> None:
        self.session.close()
        self._patient.close()
        if self._stop_server:
            self._stop_server()

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token.strip()}"
        return request

    def send(
        self, method: str, path: str, query: Mapping[str, Any] = {}, *, patient: bool = False, **options: Any
    ) -> requests.Response:
        if self._stop_server and not self._stop_server.alive:
            detail = "the server of Client.local() has stopped; fetch arrays and figures inside its `with` block"
            raise GpcsdError("unreachable", detail)
        params = {name: query_text(value) for name, value in plain(query).items() if value is not None}
        session, url = self._patient if patient else self.session, f"{self.url}/v1/{path}"
        try:
            reply = session.request(
                method, url, params=params, auth=self._authorize, timeout=(CONNECT_TIMEOUT_S, None), **options
            )
        except requests.RequestException as cause:
            detail = f"no answer from {self.url}; start `gpcsd serve`, or check the address"
            raise GpcsdError("unreachable", detail) from cause
        if reply.ok:
            return reply
        if reply.headers.get("content-type") == "application/problem+json":
            problem = reply.json()
            raise GpcsdError(problem["code"], problem["detail"], reply.status_code)
        detail = f"{url} answered {reply.status_code} {reply.reason}, but not as gpcsd does; check the address"
        raise GpcsdError("unexpected_reply", detail, reply.status_code)

    def json(self, method: str, path: str, query: Mapping[str, Any] = {}, **options: Any) -> Json:
        reply = self.send(method, path, query, **options)
        try:
            return dict(reply.json())
        except (TypeError, ValueError) as cause:
            detail = f"{reply.url} did not answer with a JSON object; check the address"
            raise GpcsdError("unexpected_reply", detail, reply.status_code) from cause

    def array(self, path: str, query: Mapping[str, Any]) -> NDArray[Any]:
        content = self.send("GET", path, {**query, "format": "npy"}).content
        return np.asarray(np.load(io.BytesIO(content)))

    def pages(self, path: str, query: Mapping[str, Any]) -> Iterator[Json]:
        cursor = None
        while True:
            page = self.json("GET", path, {**query, "cursor": cursor})
            yield from page["items"]
            if (cursor := page["next_cursor"]) is None:
                return
