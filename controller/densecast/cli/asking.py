"""Commands that ask a running controller."""

from typing import Annotated, Optional

from typer import Argument, Option

from densecast.cli.connecting import ConfigFile, Token, Url, connect
from densecast.cli.display import print_json, print_table
from densecast.cli.options import Json, Text
from densecast.inputs.errors import printable

Vlan = Annotated[
    Optional[int], Option(min=0, max=4094, help="Only this VLAN; 0 is the untagged segment.")
]
Group = Annotated[Text, Option(metavar="ADDRESS", help="Only this group.")]


def status(
    links: Annotated[
        bool, Option("--links", help="List every link, not only the ten fullest in use.")
    ] = False,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Show a running controller's alarms, network, requests and revenue."""
    from densecast.cli.status import alarm_table, link_table, summary_table

    client = connect(url, token, config)
    summary = client.get("summary")
    if json and not links:
        return print_json(summary)
    topology = client.get("topology", brief="true")
    if json:
        return print_json({**summary, "traffic": topology["links"] + topology["host_ports"]})
    if summary["alarms"]:
        print_table(alarm_table(summary))
    print_table(summary_table(summary))
    table = link_table(topology, every=links)
    return print_table(table) if table.rows else None


def explain(
    about: Annotated[
        Optional[list[str]],
        Argument(
            metavar="[HOST] [CHANNEL] | SWITCH[:PORT]",
            help="A host's address, a channel, or both. A channel is a group's address, "
            "its channels.name, or a URL such as udp://@239.1.0.1:5000. "
            "Or a switch, or one of its ports with the link there.",
            show_default=False,
        ),
    ] = None,
    stages: Annotated[
        bool, Option("--stages", help="Also give the verdict of each stage of the policy.")
    ] = False,
    vlan: Vlan = None,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Say why a host has or lacks a stream, how a channel or a link fares, or what is wrong."""
    question = {"q": " ".join(about or ()), "vlan": vlan, "stages": stages or None}
    explanation = connect(url, token, config).get("explain", **question)
    if json:
        print_json(explanation)
    else:
        print(*map(printable, explanation["text"]), sep="\n")


def channels(
    group: Group = None,
    vlan: Vlan = None,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """List a running controller's channels, the largest audience first."""
    from densecast.cli.status import channel_table

    found = connect(url, token, config).get_all("channels", group=group, vlan=vlan, brief="true")
    return print_json({"channels": found}) if json else print_table(channel_table(found))


def members(
    group: Group = None,
    host: Annotated[Text, Option(metavar="ADDRESS", help="Only this host.")] = None,
    vlan: Vlan = None,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """List the hosts that have joined each group, whether or not a source is sending."""
    from densecast.cli.status import member_table

    found = connect(url, token, config).get_all("members", group=group, host=host, vlan=vlan)
    return print_json({"members": found}) if json else print_table(member_table(found))
