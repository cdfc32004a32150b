import os
import shutil
import threading
from contextlib import contextmanager
from itertools import combinations

import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait
from werkzeug.serving import make_server

from benchmarks.live import first_packet
from densecast.formats.topologies import load_topology
from densecast.lab.namespaces import private_network
from densecast.web.server import create_app
from tests.e2e.test_admission import FIGURE_2

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--disable-dev-shm-usage", "--window-size=1400,900"),
)
MARKUP = "<img src=x>"


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser")
    for flag in (*FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@pytest.fixture
def lab(start):
    switches = [{"switch": 2, "name": MARKUP}]
    return start("linear:4", [1, 2, 3, 4], switches=switches, **FIGURE_2)


@pytest.fixture
def browser(lab):
    """Started in the lab's namespace, from which nothing but the controller can be reached."""
    with chromium() as browser:
        browser.get("http://127.0.0.1:8080/")
        yield browser


class Page:
    def __init__(self, browser):
        self.browser = browser

    def find(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def expect(self, condition):
        stale = [StaleElementReferenceException]
        WebDriverWait(self.browser, 20, 0.1, stale).until(lambda _: condition())

    def box(self, selector):
        script = "return arguments[0].getBoundingClientRect().toJSON()"
        return self.browser.execute_script(script, self.find(selector)[0])

    def resize(self, width, height, mobile=False):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": mobile}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": mobile})

    def value(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def says(self, selector, text):
        self.expect(lambda: any(text in element.text for element in self.find(selector)))


def test_a_join_appears_its_tree_is_chosen_and_it_is_explained(lab, browser):
    page = Page(browser)
    find, expect, says = page.find, page.expect, page.says
    stream = lab.send(lab.hosts[3])
    lab.send(lab.hosts[0], "239.1.0.2")
    lab.join(lab.hosts[0])
    says("#decisions", "10.0.0.1 at s1, 239.1.0.1 from 10.0.0.4: revenue 0.5")
    expect(lambda: len(find("#map path.dead")) == 1)

    lab.join(lab.hosts[1])
    first_packet(lab.join(lab.hosts[2]), stream)
    for channel, edges in (("239.1.0.2 from 10.0.0.1", 0), ("239.1.0.1 from 10.0.0.4", 2)):
        Select(find("#channel")[0]).select_by_value(channel)
        expect(lambda edges=edges: len(find("#map .branch")) == edges)

    says("#requests", "10.0.0.3")
    next(row for row in find("#requests tr") if "10.0.0.3" in row.text).click()
    says("#explanation", f"Dead revenue that helped to pay: 1 at {MARKUP}.")
    find("#requests button")[0].send_keys(Keys.ENTER)
    says("#explanation", "10.0.0.1, at s1 with revenue 0.5, is waiting")
    assert find("main img") == []
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


@contextmanager
def dashboard_of(rig):
    """Shows a controller on emulated switches, in a namespace with nothing else to reach."""
    with private_network():
        server = make_server("127.0.0.1", 0, create_app(rig.service))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            with chromium() as browser:
                browser.get(f"http://127.0.0.1:{server.server_port}/")
                yield Page(browser)
        finally:
            server.shutdown()
            server.server_close()


def test_the_page_asks_for_the_token_and_then_shows_ipv6_vlans_and_routers(make_rig):
    rig = make_rig(
        "linear:2",
        [1, 2, 2],
        http={"token": "secret", "token_for_reads": True},
        channels=[{"group": "ff05::/16", "rate": "1Mbit", "priority": 4}],
        routers={"ports": [{"switch": 2, "port": 3}]},
    )
    source, viewer = rig.hosts[0].on(10), rig.hosts[1].on(10)
    rig.send(source, "ff05::1")
    rig.join(viewer, "ff05::1")
    with dashboard_of(rig) as page:
        (field,) = page.find("#sign-in input")
        page.expect(field.is_displayed)
        field.send_keys("wrong", Keys.ENTER)
        page.says("#problem", "not accepted")
        field.send_keys("secret", Keys.ENTER)
        page.says("#channel", f"ff05::1 from {source.address6} on VLAN 10")
        page.says("#tree-text", "priority 4")
        assert not field.is_displayed()
        page.find("#requests tr")[0].click()
        page.says("#explanation", "was admitted to ff05::1")
        page.find("#link-list summary")[0].click()
        page.says("#links", "s1:1 s2:1 2Mbit 1Mbit 0 0 50%")
        assert len(page.find("#map .router")) == 1


@pytest.mark.parametrize("name", ["sndlib/geant", "sndlib/germany50"])
def test_every_switch_is_named_and_no_labels_overlap(make_rig, name):
    topology = load_topology(name)
    switches = [
        {"switch": id, "name": topology.label(id), "position": site.position}
        for id, site in zip(topology.switches, topology.sites)
    ]
    # The first channel's requests all wait, as dead revenue. The second's load the links.
    channels = [{"group": f"239.1.0.{n}", "revenue": r} for n, r in ((1, 0.01), (2, 100))]
    settings = {"admission": {"density": 0.8, "gamma": 0.8}, "channels": channels}
    rig = make_rig(topology, topology.switches, switches=switches, **settings)
    for number, source in enumerate(rig.hosts[:2], 1):
        rig.send(source, f"239.1.0.{number}")
        for viewer in rig.hosts[number::2]:
            rig.join(viewer, f"239.1.0.{number}")
    with dashboard_of(rig) as page:
        Select(page.find("#labels")[0]).select_by_value("load")
        page.expect(lambda: page.find("#map text.quiet") and page.find("#map text.dead"))
        labels = page.browser.execute_script(
            "return [...document.querySelectorAll('#map text')]"
            ".map((text) => [text.textContent, text.getBoundingClientRect().toJSON()])"
        )
    assert {entry["name"] for entry in switches} <= {words for words, _ in labels}
    assert [
        (words, others)
        for (words, a), (others, b) in combinations(labels, 2)
        if max(a["left"], b["left"]) < min(a["right"], b["right"])
        and max(a["top"], b["top"]) < min(a["bottom"], b["bottom"])
    ] == []


@pytest.fixture
def troubled(make_rig):
    """The page of a ring with a failed link, a switch away, and markup for a channel's name."""
    channels = [
        {"group": "239.1.0.1", "name": "News"},
        {"group": "239.1.0.2", "name": f"{MARKUP} Sport, with a very long name indeed"},
    ]
    rig = make_rig("ring:6", [1, 2, 3, 3], channels=channels, links={"capacity": "9Mbit"})
    for group, viewers in (("239.1.0.1", rig.hosts[1:3]), ("239.1.0.2", rig.hosts[3:])):
        rig.send(rig.hosts[0], group)
        for viewer in viewers:
            rig.join(viewer, group)
    rig.network.set_up(rig.cable(4, 5), False)
    rig.settle()
    rig.disconnect(6)
    with dashboard_of(rig) as page:
        page.says("#alarms", "is down")
        yield page


def test_faults_come_first_and_hosts_and_channels_are_found_by_typing(troubled):
    page, (field,) = troubled, troubled.find("#find input")
    page.says("#alarms", "s6 is not connected")
    assert page.box("#alarms")["bottom"] <= page.box("#map")["top"]
    drawn = [len(page.find(f"#map .{kind}")) for kind in ("failed", "offline", "branch", "quiet")]
    assert drawn == [1, 1, 2, 0]

    field.send_keys("spo")
    page.says("#found", f"{MARKUP} Sport")
    page.find("#found button")[0].click()
    page.says("#explanation", f"{MARKUP} Sport")
    assert page.find("#channel")[0].get_attribute("value") == "239.1.0.2 from 10.0.0.1"
    for typed, answer in (
        ("10.0.0.2", "10.0.0.2, at s2 with revenue 1, was admitted to News"),
        ("udp://@239.1.0.2:5000", "Viewers: 1 admitted"),
        ("new", "Viewers: 2 admitted"),
    ):
        field.clear()
        field.send_keys(typed, Keys.ENTER)
        page.says("#explanation", answer)
    field.send_keys("t", Keys.ENTER)
    page.says("#found", 'did you mean "News"')
    assert page.find("img[src=x]") == []


def test_the_page_fits_a_small_laptop_and_a_phone(troubled):
    page = troubled
    page.resize(1366, 650)
    before = page.box("#map")
    assert before["height"] > 330
    assert before["bottom"] < 650
    page.find("#link-list summary")[0].click()
    page.says("#links", "down")
    assert page.box("#map")["height"] == before["height"]

    page.resize(360, 740, mobile=True)
    page.browser.execute_script("scrollTo(0, 0)")
    assert page.box("header")["height"] < 100
    assert page.value("document.documentElement.scrollWidth") <= 360
    assert page.box("#requests [data-status]")["right"] <= page.box("#audience")["right"]
    middle = page.box("#map")["top"] + page.box("#map")["height"] / 2
    for kind, step in (("Start", 0), *[("Move", step) for step in range(1, 8)], ("End", None)):
        finger = [] if step is None else [{"x": 180, "y": middle - 20 * step}]
        touch = {"type": f"touch{kind}", "touchPoints": finger}
        page.browser.execute_cdp_cmd("Input.dispatchTouchEvent", touch)
    page.expect(lambda: page.value("scrollY") > 50)
