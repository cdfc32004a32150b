"""Commands that tell a running controller what to do: with a cable, a switch or a viewer."""

import time
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Exit, Option

from densecast.cli.connecting import ConfigFile, Token, Url, connect
from densecast.cli.display import print_json, warn
from densecast.cli.options import Json
from densecast.inputs.errors import printable

if TYPE_CHECKING:
    from densecast.web.client import Client

PATIENCE_SECONDS = 30.0
"""How long `drain` waits for the switches to confirm that nothing crosses."""

Part = Annotated[
    str, Argument(metavar="SWITCH[:PORT]", help="A switch, or the cable at one of its ports.")
]
Host = Annotated[str, Argument(metavar="HOST", help="The host's address.")]
_GROUP = "A group's address, or its channels.name."
AnyGroup = Annotated[Optional[str], Argument(metavar="[GROUP]", help=f"{_GROUP} Default: all.")]


def drain(
    part: Part,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would happen.")] = False,
    force: Annotated[bool, Option("--force", help="Go on even if viewers are cut off.")] = False,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Empty a cable or a switch, so that it can be unplugged. Exits 1 if viewers would lose it."""
    client = connect(url, token, config)
    body = {**_named(part), "dry_run": dry_run, "force": force}
    answer = client.call("PUT", "drains", body, accepted=[409])
    if answer["drained"]:
        answer |= _once_empty(client, answer["ends"])
    if answer.get("empty"):
        answer["text"].append(f"No stream crosses {answer['part']}. It is safe to unplug.")
    _say(answer, json)
    if answer["cut_off"] and not force:
        warn(["nothing was changed, since viewers would be cut off; --force drains it anyway"])
        raise Exit(1)
    if answer["drained"] and not answer["empty"]:
        left = ", ".join(channel["group"] for channel in answer["crossing"])
        cause = f"it still carries {left}" if left else "the switches have not confirmed the moves"
        warn([f"{answer['part']} is drained, but not yet safe to unplug: {cause}"])
        raise Exit(1)


def undrain(
    part: Part, url: Url = None, token: Token = None, config: ConfigFile = None, json: Json = False
) -> None:
    """Let streams use a drained cable or switch again."""
    _say(connect(url, token, config).call("DELETE", "drains", _named(part)), json)


def block(
    host: Host,
    group: AnyGroup = None,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """End a viewer's streams now, and keep it out until `unblock`."""
    _say(connect(url, token, config).call("PUT", "blocks", _viewer(host, group)), json)


def unblock(
    host: Host,
    group: AnyGroup = None,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Let a blocked viewer in again. What it still asks for is judged anew."""
    _say(connect(url, token, config).call("DELETE", "blocks", _viewer(host, group)), json)


def admit(
    host: Host,
    group: Annotated[str, Argument(metavar="GROUP", help=_GROUP)],
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Serve a waiting viewer whatever the price, and say whom that displaces."""
    _say(connect(url, token, config).call("POST", "admissions", _viewer(host, group)), json)


def _named(part: str) -> dict[str, str]:
    switch, colon, port = part.rpartition(":")
    return {"switch": switch, "port": port} if colon else {"switch": part}


def _viewer(host: str, group: Optional[str]) -> dict[str, str]:
    return {"host": host} if group is None else {"host": host, "group": group}


def _once_empty(client: "Client", ends: list[Any]) -> dict[str, Any]:
    """Wait until a drained part is empty, or for `PATIENCE_SECONDS`, and give its state."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        found = [each for each in client.get("drains")["drains"] if each["ends"] == ends]
        if not found:
            warn(["it has been undrained meanwhile, and is not safe to unplug"])
            raise Exit(1)
        if found[0]["empty"] or time.monotonic() > deadline:
            return dict(found[0])
        time.sleep(0.1)


def _say(answer: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(answer)
    else:
        print(*map(printable, answer["text"]), sep="\n", flush=True)
