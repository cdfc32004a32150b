"""Somebody changes real switches' tables with ovs-ofctl."""

import re

from benchmarks.live import GROUP6, first_packet, next_packets, share
from densecast.lab.processes import run, wait_until

CHANGED = re.compile(r"(s\d) had its tables changed by someone else \((.*)\)")


def ofctl(*words):
    return run("ovs-ofctl", "-O", "OpenFlow13", *words)


def test_deleted_and_altered_entries_are_restored_within_ten_seconds(start):
    vlans = [{"id": 10, "tagged": [{"switch": 5, "port": 3}], "untagged": []}]
    lab = start("linear:5", [1, 3, 4, 5, 5], ipv6=True, vlans=vlans)
    source, *viewers, _ = lab.hosts
    stream, stream6 = lab.send(source), lab.send(source, GROUP6)
    listeners = [lab.join(host) for host in viewers]
    listener6 = lab.join(viewers[-1], GROUP6)
    first_packet(listener6, stream6)
    (group,) = re.findall(r"group_id=(\d+)", ofctl("dump-groups", "s4"))
    (meter,) = re.findall(r"meter:(\d+)", ofctl("dump-flows", "s1", "ip,nw_dst=239.1.0.1"))

    ofctl("mod-meter", "s1", f"meter={meter},kbps,band=type=drop,rate=8")
    ofctl("del-flows", "s2")
    ofctl("add-flow", "s3", "priority=999,ip,nw_ttl=8,ip_frag=no,actions=learn(table=9)")
    ofctl("mod-group", "s4", f"group_id={group},type=all,bucket=output:3")

    def logged():
        found = CHANGED.findall(lab.controller.log.read_text())
        return len(found) >= 4 and found

    found = dict(wait_until(logged, "each change to be noticed", 9))
    lab.controller.wait_for("the tables to be restored", 1, settled=True)
    assert found.pop("s2").endswith("flows missing")
    assert found == {"s1": "1 meter altered", "s3": "1 flow added", "s4": "1 group altered"}
    next_packets(stream, 1)
    sent, sent6 = next_packets(stream, 50), next_packets(stream6, 50)
    assert [share(listener, stream, sent) for listener in listeners] == [1, 1, 1]
    assert share(listener6, stream6, sent6) == 1
    assert "priority=999" not in ofctl("dump-flows", "s3")
    assert len(logged()) == 4
