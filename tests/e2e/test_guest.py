"""Trying densecast on real switches that hold an operator's entries, and backing out."""

import json
import sys
from subprocess import PIPE, Popen

from benchmarks.live import first_packet
from densecast.lab import processes
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import CONTROLLER, connect_switches

ENTRIES = [
    ("add-meter", "meter=1,kbps,burst,band=type=drop,rate=500,burst_size=50"),
    ("add-group", "group_id=2,type=all,bucket=output:1,bucket=output:2"),
    ("add-group", "group_id=1,type=all,bucket=group:2"),
    ("add-flow", "priority=100,cookie=7,tcp,nw_src=10.0.0.9,tp_dst=22,actions=drop"),
    ("add-flow", "table=9,ip,nw_ttl=8,actions=meter:1,dec_ttl,learn(table=10),group:1"),
    ("add-flow", "in_port=8,dl_vlan=4,actions=strip_vlan,output:2", "-OOpenFlow10"),
]
IRREPLACEABLE = [
    ("add-group", "group_id=3,type=select,selection_method=hash,fields=ip_src", "-OOpenFlow15"),
    ("add-flow", "in_port=9,actions=strip_vlan,output:2", "-OOpenFlow10"),
    ("add-flow", "in_port=10,actions=mod_vlan_vid:5,output:2", "-OOpenFlow10"),
    ("add-flow", "in_port=11,actions=mod_nw_dst:10.0.0.9,output:2", "-OOpenFlow10"),
    ("add-flow", "in_port=12,ip,actions=mod_tp_dst:80,output:2", "-OOpenFlow10"),
    ("add-flow", "in_port=13,actions=clone(dec_ttl,output:2)", "-OOpenFlow10"),
]


def ofctl(command, argument, version="-OOpenFlow13"):
    return run("ovs-ofctl", version, command, "s2", argument)


def held():
    kinds = "dump-flows", "dump-groups", "dump-meters"
    dumps = "".join(ofctl(kind, "--no-stats", "-OOpenFlow15") for kind in kinds)
    return sorted(line for line in dumps.splitlines() if line and "reply" not in line)


def test_inspect_foretells_what_is_removed_and_detach_puts_it_back(start):
    lab = start("linear:2", [1, 2])

    def call_now():
        """Have the switches call at once, and not after a pause that has grown to 8 s."""
        for target in ("tcp:127.0.0.1:6654", CONTROLLER):
            connect_switches(lab.testbed.topology, target)

    def densecast(command):
        words = command, "--config", lab.controller.config, "--wait", "2", "--json"
        with Popen(
            [sys.executable, "-m", "densecast", *words], stdout=PIPE, stderr=PIPE
        ) as process:
            assert b"listening" in process.stderr.readline()
            call_now()
            return json.loads(process.stdout.read())["switches"]

    processes.stop(lab.controller.process)
    densecast("detach")
    run("ovs-vsctl", "set", "bridge", "s2", "protocols=OpenFlow10,OpenFlow13,OpenFlow15")
    assert held() == []
    for entry in IRREPLACEABLE:
        ofctl(*entry)
    staying = set(held())
    for entry in ENTRIES:
        ofctl(*entry)
    before = held()
    found = densecast("inspect")
    assert [(each["usable"], each["limits"], len(each["removed"])) for each in found] == [
        (True, [], 0),
        (True, [], len(ENTRIES)),
    ]
    assert found[1]["kept"] == list(found[1]["irreplaceable"])
    assert len(found[1]["kept"]) == len(IRREPLACEABLE)
    assert held() == before

    lab.controller.start()
    call_now()
    wait_until(lambda: set(before) & set(held()) == staying, "the entries to be removed")
    stream = lab.send(lab.hosts[0])
    first_packet(lab.join(lab.hosts[1]), stream)
    processes.stop(lab.controller.process)
    assert all(text in lab.controller.log.read_text() for text in found[1]["removed"])
    densecast("detach")
    assert held() == before
