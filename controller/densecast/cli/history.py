"""Commands that read what a controller has done."""

import time
from typing import Annotated

from typer import Option

from densecast.cli.connecting import ConfigFile, Token, Url, connect
from densecast.cli.display import print_json
from densecast.cli.options import Json
from densecast.inputs.errors import printable


def log(
    follow: Annotated[bool, Option("--follow", "-f", help="Go on as decisions come.")] = False,
    lines: Annotated[int, Option(min=1, max=1000, help="How many past decisions.")] = 20,
    url: Url = None,
    token: Token = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Show the latest decisions, one a line."""
    client = connect(url, token, config)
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


COMMANDS = (log,)
