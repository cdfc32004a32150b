"""The dashboard in Chromium and Firefox, in a namespace from which nothing else can be reached."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import combinations

import pytest
from werkzeug.serving import make_server

from benchmarks.live import first_packet
from densecast.formats.topologies import load_topology
from densecast.lab.namespaces import private_network
from densecast.web.server import create_app
from tests.e2e.browsers import DOWN, END, ENTER, PROGRAMS, TAB, launched, middle, program
from tests.e2e.test_admission import FIGURE_2
from tests.orders import block, drain

MARKUP = "<img src=x>"
NEWS, SPORT = "239.1.0.1", "239.1.0.2"
DESKTOP, PHONE = (1400, 900), (390, 740)


@pytest.fixture(scope="module", params=PROGRAMS)
def browser(request):
    if not program(request.param):
        pytest.skip(f"{request.param} is not installed")
    with private_network(), launched(request.param) as page:
        yield page


@pytest.fixture
def page(browser):
    browser.resize(*DESKTOP)
    yield browser
    errors, browser.errors = browser.errors, []
    assert errors == []


class Site:
    """Serves a rig's dashboard. Hold `paused` to change the rig, or to make the controller hang."""

    def __init__(self, rig, worker):
        self.rig, self.paused, self._worker = rig, threading.Lock(), worker
        self._app = create_app(rig.service)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.server_port}/"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def _answer(self, environ, start_response):
        with self.paused:
            return self._worker.submit(self._app, environ, start_response).result()

    def close(self):
        self._server.shutdown()
        self._server.server_close()


@pytest.fixture
def show(page, make_rig):
    """Opens a rig's dashboard. It takes `make_rig` so as to end before the rigs do."""
    with ThreadPoolExecutor(1) as worker, ExitStack() as stack:

        def show(rig, query=""):
            site = Site(rig, worker)
            stack.callback(site.close)
            page.open(site.url + query)
            return site

        yield show


@pytest.fixture
def ring(make_rig):
    """Two channels from s1, one with markup for a name. News has viewers at s2 and s3."""
    channels = [
        {"group": NEWS, "name": "News", "rate": "1Mbit"},
        {"group": SPORT, "name": f"{MARKUP} Sport, with a very long name indeed", "rate": "2Mbit"},
    ]
    rig = make_rig("ring:6", [1, 2, 3, 3], channels=channels, links={"capacity": "9Mbit"})
    for group, viewers in ((NEWS, rig.hosts[1:3]), (SPORT, rig.hosts[3:])):
        rig.send(rig.hosts[0], group)
        for viewer in viewers:
            rig.join(viewer, group)
    return rig


def fail(rig, *ends):
    rig.network.set_up(rig.cable(*ends), False)
    rig.wait(0.5)


def search(page, keys):
    page.value("document.querySelector('#find input').select()")
    page.value("document.querySelector('#find input').focus()")
    page.press(keys)


def choose(page, selector, value):
    """Pick an option. Its menu is drawn outside the page, where no click reaches."""
    page.expect(lambda: value in page.each(selector, "[...e.options].map((o) => o.value)")[0])
    page.each(selector, f"(e.value = {value!r}, e.dispatchEvent(new Event('change')))")


def chosen(page, selector="#channel"):
    return page.each(selector, "e.value")[0]


def focused(page):
    return page.value("document.activeElement.textContent")


def is_in_view(page, selector):
    box = page.box(selector)
    return box["top"] >= -1 and box["bottom"] <= page.value("innerHeight") + 1


def test_in_mininet_a_join_appears_its_tree_is_chosen_and_it_is_explained(start):
    lab = start("linear:4", [1, 2, 3, 4], switches=[{"switch": 2, "name": MARKUP}], **FIGURE_2)
    with launched("chromium") as page:
        page.open("http://127.0.0.1:8080/")
        stream = lab.send(lab.hosts[3])
        lab.send(lab.hosts[0], SPORT)
        lab.join(lab.hosts[0])
        page.says("#decisions", "10.0.0.1 at s1, 239.1.0.1 from 10.0.0.4: revenue 0.5")
        page.expect(lambda: len(page.boxes("#map path.dead")) == 1)

        lab.join(lab.hosts[1])
        first_packet(lab.join(lab.hosts[2]), stream)
        for channel, edges in ((f"{SPORT} from 10.0.0.1", 0), (f"{NEWS} from 10.0.0.4", 2)):
            choose(page, "#channel", channel)
            page.expect(lambda edges=edges: len(page.boxes("#map .branch")) == edges)
        page.click("#requests tr", "10.0.0.3")
        page.says("#explanation", f"Dead revenue that helped to pay: 1 at {MARKUP}.")
        assert page.boxes("main img") == page.errors == []


def test_the_page_asks_for_the_token_and_then_shows_ipv6_vlans_and_routers(make_rig, show, page):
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
    rig.put(viewer, viewer.broadcast())
    show(rig)
    page.box("#sign-in")
    page.press(f"wrong{ENTER}")
    page.says("#problem", "not accepted")
    page.press(f"secret{ENTER}")
    page.says("#tree-text", "priority 4")
    assert chosen(page) == f"ff05::1 from {source.address6} on VLAN 10"
    assert page.boxes("#sign-in") == []
    page.click("#requests tr")
    page.says("#explanation", "was admitted to ff05::1")
    assert len(page.boxes("#map .router")) == 1
    search(page, viewer.link_local.upper())
    page.says("#found", f"{viewer.link_local} at s2")


def test_every_switch_is_named_and_no_labels_overlap(make_rig, show, page):
    # The first channel's requests all wait, as dead revenue. The second's load the links.
    channels = [{"group": NEWS, "revenue": 0.01}, {"group": SPORT, "revenue": 100}]
    topology, admission = load_topology("sndlib/germany50"), {"density": 0.8, "gamma": 0.8}
    rig = on_a_map(make_rig, topology, topology.switches, admission=admission, channels=channels)
    for number, group in enumerate((NEWS, SPORT), 1):
        rig.send(rig.hosts[number - 1], group)
        for viewer in rig.hosts[number::2]:
            rig.join(viewer, group)
    show(rig, "?links=load")
    page.expect(lambda: page.boxes("#map text.quiet") and page.boxes("#map text.dead"))
    labels = page.each(
        "#map text",
        "[e.textContent, e.getBBox()].map((v) => v.x ? [v.x, v.y, v.width, v.height] : v)",
    )
    assert set(map(topology.label, topology.switches)) <= {words for words, _ in labels}
    assert [
        (words, others)
        for (words, a), (others, b) in combinations(labels, 2)
        if all(max(a[i], b[i]) < min(a[i] + a[i + 2], b[i] + b[i + 2]) for i in (0, 1))
    ] == []


def on_a_map(make_rig, topology, at, **settings):
    switches = [
        {"switch": id, "name": topology.label(id), "position": site.position}
        for id, site in zip(topology.switches, topology.sites)
    ]
    return make_rig(topology, at, switches=switches, **settings)


def test_every_pile_has_its_figure_and_large_amounts_are_whole_on_a_phone(make_rig, show, page):
    topology = load_topology("topozoo/Abilene")
    at = {topology.label(id): id for id in topology.switches}
    rig = on_a_map(
        make_rig,
        topology,
        [at[name] for name in ("Atlanta", *["Seattle"] * 3, "New York", "Houston")],
        links={"pricing": "cost", "cost": 40_000},
        admission={"policy": "resurrection", "accounts": "hourly"},
        channels=[{"group": NEWS, "rate": "1Mbit", "revenue": 1250}],
        subscribers=[{"hosts": "10.0.0.6", "multiplier": 100}],
    )
    rig.send(rig.hosts[0], NEWS)
    for viewer in rig.hosts[1:]:
        rig.join(viewer, NEWS)
    show(rig, "?host=10.0.0.2")
    page.says("#figures", "profit an hour 85,000")
    page.says("#explanation", "with revenue 1,250 an hour, is waiting")
    assert not any(words in page.texts("#explanation")[0] for words in ("e+", "Stage"))
    for size in (DESKTOP, PHONE):
        page.resize(*size)
        page.expect(lambda size=size: page.box("#map")["width"] < size[0])
        page.expect(lambda: sorted(page.texts("#map text.dead")) == ["1,250", "3,750"])
        assert all(page.each("dd", f"e.getBoundingClientRect().right <= {size[0]}"))


def test_a_link_or_switch_is_chosen_and_the_address_keeps_the_view(ring, show, page):
    show(ring)
    page.expect(lambda: len(page.boxes("#map .branch")) == 2)
    page.tap(middle(page.box("#map .arrow")))
    page.says("#explanation", f"News ({NEWS}) from 10.0.0.1 takes 1Mbit, for 2 viewers.")
    assert middle(page.box("#map .glow")) == pytest.approx(middle(page.box("#map .branch")), abs=2)
    page.tap(middle(page.box("#map .source")))
    page.says("#explanation", "s1 has 2 working links")
    page.click("#explanation a", "Sport")
    page.says("#tree-text", "2Mbit from s1")
    choose(page, "#labels", "reserved")
    page.click("#requests tr", "10.0.0.4")
    page.says("#explanation", "10.0.0.4, at s3")

    page.browse("reload", wait="complete")
    page.says("#explanation", "10.0.0.4, at s3")
    assert (chosen(page), chosen(page, "#labels")) == (f"{SPORT} from 10.0.0.1", "reserved")
    page.value("history.go(-3)")
    page.says("#explanation", "s1 has 2 working links")
    assert (chosen(page), chosen(page, "#labels")) == (f"{NEWS} from 10.0.0.1", "none")

    page.click("#link-list summary")
    page.click("#links tr", "s2:2s3:1")
    page.says("#explanation", "s2 port 2 is linked to s3 port 1")
    page.open(page.value("location.origin") + "/?tree=nonsense&links=nonsense&place=s9")
    page.says("#explanation", 'no switch is called "s9"')
    assert page.boxes("#problem") == page.boxes("img[src=x]") == []


def test_each_alarm_drain_and_block_is_marked_and_told_with_what_to_do(ring, show, page):
    fail(ring, 4, 5)
    fail(ring, 2, 3)
    drain(ring, "s6")
    block(ring, "10.0.0.2")
    ring.disconnect(5)
    show(ring)
    page.says("#alarms", "s5 is not connected")
    assert page.box("#alarms")["bottom"] <= page.box("#map")["top"]
    drawn = ("failed", "offline", "half.drained", "drained:is(circle)")
    assert [len(page.boxes(f"#map .{kind}")) for kind in drawn] == [2, 1, 4, 1]
    for ends, effect in (("s2 and s3", "who have no stream: 2 interrupted"), ("s4 and s5", "")):
        page.click("#alarms a", f"between {ends[:2]} port")
        page.says("#explanation p:first-child", f"between {ends[:2]} port")
        page.says("#explanation", effect)
        page.says("#explanation", "What to do: Check the cable")
        cross = page.box("#map g:has(.failed)", ends)
        assert middle(page.box("#map .glow")) == pytest.approx(middle(cross), abs=2)
    page.click("#alarms a", "s6 is drained, and safe to unplug")
    page.says("#explanation", "densecast undrain s6")
    page.click("#decisions a", "every group: blocked")
    page.says("#explanation", "densecast unblock 10.0.0.2")
    page.says("#alarms", "10.0.0.2 is blocked from every group")


def test_with_no_switch_the_page_gives_the_command_that_attaches_one(make_rig, show, page):
    rig = make_rig("linear:1")
    rig.disconnect(1)
    show(rig)
    page.says("#explanation", "set-controller br0 tcp:127.0.0.1:6653")


def test_hosts_channels_and_switches_are_found_by_typing(ring, show, page):
    show(ring)
    search(page, "spo")
    page.says("#found", f"{MARKUP} Sport")
    page.press(DOWN + ENTER)
    page.says("#explanation", f"{MARKUP} Sport")
    assert page.value("document.activeElement.type") == "search"
    for typed, answer, channel in (
        ("10.0.0.2", "10.0.0.2, at s2 with revenue 1, was admitted to News", NEWS),
        (f"udp://@{SPORT}:5000", "Viewers: 1 admitted", SPORT),
        ("s3", "s3 has 2 working links", SPORT),
        ("new", "Viewers: 2 admitted", NEWS),
    ):
        search(page, typed + ENTER)
        page.says("#explanation", answer)
        assert chosen(page) == f"{channel} from 10.0.0.1"
    search(page, f"239.9.9.9{ENTER}")
    page.says("#tree-text", "Nothing is sent to 239.9.9.9")
    assert page.boxes("#map .branch") == page.boxes("#requests tr") == []
    for typed, cause in (("newt", 'did you mean "News"'), ("10.0.0.300", "is not an address")):
        search(page, typed + ENTER)
        page.says("#found", cause)


def test_a_list_that_is_cut_says_so_and_keeps_the_unserved(make_rig, show, page):
    links = {"capacity": "2Mbit", "ports": [{"switch": 2, "port": 2, "capacity": "500kbit"}]}
    rig = make_rig("linear:3", [1, 3, 2], links=links)
    source, far, near = rig.hosts
    rig.send(source)
    rig.join(far)
    rig.wait(1)
    members = [
        {"host": f"10.0.1.{n}", "group": NEWS, "switch": 2, "port": near.port.number}
        for n in range(1, 211)
    ]
    rig.reload(members=members)
    show(rig)
    page.says("#requests-cut", "200 of 211 are shown")
    assert page.texts("#requests tr:first-child") == ["10.0.0.2 s3 1 0 waiting"]
    assert len(page.boxes("#map .unserved")) == 1
    page.click("#link-list summary")
    search(page, "10.0.0")
    page.says("#found", "10.0.0.1 at s1")
    for _ in range(16):
        page.press(TAB)
        assert page.boxes("#found") == []
        if focused(page) == "s1:1":
            break
    page.press(ENTER)
    page.says("#explanation", "s1 port 1 is linked")


def test_the_keyboard_keeps_its_place_while_lists_change(ring, show, page):
    site = show(ring)
    page.click("#answer")
    page.says("#requests", "10.0.0.3")
    page.press(TAB + END)
    viewer = next(host for host in ring.hosts if host.address == focused(page))
    with site.paused:
        fail(ring, 1, 6)
        fail(ring, 1, 2)
    page.says("#requests", "interrupted")
    assert focused(page) == viewer.address
    with site.paused:
        ring.leave(viewer, NEWS)
        ring.wait(3)
    page.expect(lambda: focused(page) == page.texts("#requests a")[0] != viewer.address)
    page.press(TAB)
    page.says("#log-state", "paused")


def test_old_figures_are_marked_with_their_age_wherever_one_scrolls(ring, show, page):
    page.resize(*PHONE)
    site = show(ring)
    page.says("#role", "leader")
    site.close()
    page.says("#problem", "The controller does not answer. What you see is")
    page.value("scrollTo(0, 9999)")
    assert page.value("scrollY") > 300
    assert is_in_view(page, "#problem")
    assert page.texts("#role") == ["stale"]


def test_the_page_fits_a_small_laptop_and_a_phone(ring, show, page):
    fail(ring, 4, 5)
    ring.disconnect(6)
    page.resize(1366, 650)
    show(ring, "?place=s2")
    page.says("#explanation", "s2 has")
    before = page.box("#map")
    assert before["height"] > 330
    assert before["bottom"] < 650
    assert page.each("#answer", "(e.scrollTop = 40, e.scrollTop)") == [40]
    page.click("#link-list summary")
    page.says("#links", "down")
    assert page.box("#map")["height"] == before["height"]
    search(page, f"s1{ENTER}")
    page.says("#explanation", "s1 has")
    assert page.each("#answer", "[e.scrollTop, e.scrollHeight > e.clientHeight]") == [[0, True]]

    page.resize(*PHONE)
    page.value("scrollTo(0, 0)")
    assert page.box("header")["height"] < 130
    assert page.value("document.documentElement.scrollWidth") <= PHONE[0]
    assert page.box("#requests [data-status]")["right"] <= page.box("#audience")["right"]
    assert page.each("#map", "getComputedStyle(e).touchAction") == ["auto"]
    choose(page, "#channel", f"{SPORT} from 10.0.0.1")
    page.says("#explanation", "Viewers: 1 admitted")
    assert is_in_view(page, "#network")
    page.tap(middle(page.box("#map .served")), "touch")
    page.says("#explanation", "s3 has")
    assert is_in_view(page, "#why")
