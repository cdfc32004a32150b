"""Drives Chromium and Firefox alike, by WebDriver BiDi. Firefox needs no driver for that."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import websocket

from densecast.lab.processes import wait_until

TAB, ENTER, END, DOWN = "\ue004", "\ue007", "\ue010", "\ue015"
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--disable-dev-shm-usage", *["--no-sandbox"] * (os.geteuid() == 0)),
)
PROGRAMS = {"chromium": ("chromium", "chromium-browser"), "firefox": ("firefox-esr",)}


def program(name):
    """The path of a browser, or None if it is not installed."""
    return next(filter(None, map(shutil.which, PROGRAMS[name])), None)


@contextmanager
def launched(name):
    """Start a browser with a new profile, in the present network namespace, and give its page."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:

        def start(pattern, *command):
            log = Path(folder, "log")
            with log.open("w") as output:
                settings = {"env": {**os.environ, "HOME": folder, "TMPDIR": folder}}
                process = subprocess.Popen(
                    command, stdout=output, stderr=output, start_new_session=True, **settings
                )
            stack.callback(process.wait)
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
            return wait_until(lambda: re.search(pattern, log.read_text()), name, 60)[1]

        if name == "firefox":
            flags = "--headless", "--profile", folder, "--remote-debugging-port=0"
            page = Page(start(r"listening on (ws:\S+)", program(name), *flags) + "/session")
            page.call("session.new", capabilities={})
        else:
            with socket.create_server(("127.0.0.1", 0)) as free:
                port = free.getsockname()[1]
            page = Page(
                _session(start(r"successfully on port (\d+)", "chromedriver", f"--port={port}"))
            )
        stack.callback(page.socket.shutdown)
        page.call("session.subscribe", events=["log.entryAdded"])
        page.context = page.call("browsingContext.create", type="tab")["context"]
        yield page


def _session(port):
    """Have chromedriver start Chromium, and give the address of its BiDi socket."""
    options = {"binary": program("chromium"), "args": FLAGS}
    wishes = {"alwaysMatch": {"webSocketUrl": True, "goog:chromeOptions": options}}
    body = json.dumps({"capabilities": wishes}).encode()
    request = Request(f"http://127.0.0.1:{port}/session", body)
    with build_opener(ProxyHandler({})).open(request) as answer:
        return json.load(answer)["value"]["capabilities"]["webSocketUrl"]


def _matching(selector, text):
    wanted = f"e.getClientRects().length && e.textContent.includes({json.dumps(text)})"
    return f"[...document.querySelectorAll({json.dumps(selector)})].filter((e) => {wanted})"


def middle(box):
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


class Page:
    """One tab, used with real clicks and keys. `errors` has what its scripts failed to catch."""

    def __init__(self, url):
        direct = {"suppress_origin": True, "http_no_proxy": ["*"]}
        self.socket = websocket.create_connection(url, timeout=60, **direct)
        self.context, self.errors = None, []

    def call(self, method, **params):
        self.socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        while (answer := json.loads(self.socket.recv()))["type"] == "event":
            if answer["params"]["type"] == "javascript":
                self.errors.append(answer["params"]["text"])
        assert answer["type"] == "success", answer
        return answer["result"]

    def browse(self, command, **params):
        return self.call(f"browsingContext.{command}", context=self.context, **params)

    def open(self, url):
        self.browse("navigate", url=url, wait="complete")

    def resize(self, width, height):
        self.browse("setViewport", viewport={"width": width, "height": height})

    def value(self, expression):
        script = {"expression": f"JSON.stringify(({expression}) ?? null)", "awaitPromise": False}
        answer = self.call("script.evaluate", target={"context": self.context}, **script)
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return json.loads(answer["result"]["value"])

    def each(self, selector, expression, text=""):
        """An expression's value for each element `e` that matches, is drawn and has some text."""
        return self.value(f"{_matching(selector, text)}.map((e) => {expression})")

    def texts(self, selector):
        words = self.each(selector, "e.innerText ?? e.textContent")
        return [" ".join(each.split()) for each in words]

    def boxes(self, selector, text=""):
        return self.each(selector, "e.getBoundingClientRect()", text)

    def box(self, selector, text=""):
        return self.expect(lambda: self.boxes(selector, text), selector)[0]

    def expect(self, condition, what="the page"):
        return wait_until(lambda: condition() or time.sleep(0.05), what, 20)

    def says(self, selector, text):
        self.expect(lambda: any(text in each for each in self.texts(selector)), repr(text))

    def click(self, selector, text=""):
        self.box(selector, text)
        first = f"{_matching(selector, text)}[0]"
        self.value(f"{first}.scrollIntoView({{block: 'nearest'}})")
        self.tap(middle(self.value(f"{first}.getClientRects()[0]")))

    def tap(self, point, kind="mouse"):
        move = {"type": "pointerMove", "x": round(point[0]), "y": round(point[1])}
        down, up = [{"type": f"pointer{way}", "button": 0} for way in ("Down", "Up")]
        self._act(kind, "pointer", [move, down, up], parameters={"pointerType": kind})

    def press(self, keys):
        presses = [{"type": f"key{way}", "value": key} for key in keys for way in ("Down", "Up")]
        self._act("keyboard", "key", presses)

    def _act(self, id, type, actions, **more):
        source = {"id": id, "type": type, "actions": actions, **more}
        self.call("input.performActions", context=self.context, actions=[source])
