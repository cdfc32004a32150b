import os
import shutil

import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from benchmarks.live import first_packet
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


def test_a_join_appears_its_tree_is_chosen_and_it_is_explained(lab, browser):
    def find(selector):
        return browser.find_elements(By.CSS_SELECTOR, selector)

    def expect(condition):
        stale = [StaleElementReferenceException]
        WebDriverWait(browser, 20, 0.1, stale).until(lambda _: condition())

    def says(selector, text):
        expect(lambda: any(text in element.text for element in find(selector)))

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
    find("#requests tr")[0].click()
    says("#explanation", f"Dead revenue that helped to pay: 1 at {MARKUP}.")
    find("#requests button")[-1].send_keys(Keys.ENTER)
    says("#explanation", "10.0.0.1, at s1 with revenue 0.5, is waiting")
    assert find("img") == []
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
