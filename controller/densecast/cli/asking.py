"""Commands that ask a running controller."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Argument, Option

from densecast.cli.display import print_json, print_table
from densecast.cli.options import Json, Text
from densecast.inputs.errors import printable

if TYPE_CHECKING:
    from densecast.web.client import Client

Url = Annotated[Text, Option(envvar="DENSECAST_URL", help="Default: the configuration's address.")]
Token = Annotated[Text, Option(envvar="DENSECAST_TOKEN", help="Default: the configuration's.")]
ConfigFile = Annotated[
    Optional[Path], Option(metavar="FILE", envvar="DENSECAST_CONFIG", help="The controller's file.")
]


def status(
    links: Annotated[
        bool, Option("--links", help="List every link, not only the ten fullest in use.")
    ] = False,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Show a running controller's network, requests and revenue."""
    from densecast.cli.status import link_table, summary_table

    client = _client(url, token, config)
    summary = client.get("summary")
    if json and not links:
        return print_json(summary)
    topology = client.get("topology", brief="true")
    if json:
        return print_json({**summary, "traffic": topology["links"] + topology["host_ports"]})
    print_table(summary_table(summary))
    table = link_table(topology, every=links)
    return print_table(table) if table.rows else None


def explain(
    host: Annotated[str, Argument(help="The receiver's IPv4 or IPv6 address.")],
    group: Annotated[str, Argument(help="The multicast group.")],
    vlan: Annotated[
        Optional[int], Option(min=0, max=4094, help="Only this VLAN; 0 is the untagged segment.")
    ] = None,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Say in plain words why a host has, or lacks, a stream."""
    explanation = _client(url, token, config).get("explain", host=host, group=group, vlan=vlan)
    if json:
        print_json(explanation)
    else:
        print(*map(printable, explanation["text"]), sep="\n")


def log(
    follow: Annotated[bool, Option("--follow", "-f", help="Go on as decisions come.")] = False,
    lines: Annotated[int, Option(min=1, max=1000, help="How many past decisions.")] = 20,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Show the latest decisions, one a line."""
    client = _client(url, token, config)
    page = client.get("decisions", limit=lines)
    while True:
        for decision in page["decisions"]:
            if json:
                print_json(decision)
            else:
                clock = time.strftime("%H:%M:%S", time.localtime(decision["time"]))
                print(clock, printable(decision["text"]), flush=True)
        if not follow:
            return
        time.sleep(0 if page["decisions"] else 0.25)
        page = client.get("decisions", after=page["next"], limit=1000)


def _client(url: Optional[str], token: Optional[str], path: Optional[Path]) -> "Client":
    from densecast.config import load_config
    from densecast.web.client import Client

    http = load_config(path).http
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.listen.host, http.listen.host)
    return Client(url or str(http.listen._replace(host=host)), token or http.token)
