"""How a command finds a running controller and its token."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Option

from densecast.cli.display import warn
from densecast.cli.options import Text
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.web.client import Client

Url = Annotated[Text, Option(envvar="DENSECAST_URL", help="Default: the configuration's address.")]
Token = Annotated[Text, Option(envvar="DENSECAST_TOKEN", help="Default: the configuration's.")]
ConfigFile = Annotated[
    Optional[Path], Option(metavar="FILE", envvar="DENSECAST_CONFIG", help="The controller's file.")
]


def connect(url: Optional[str], token: Optional[str], path: Optional[Path]) -> "Client":
    """Make a client. A mistake in the file is only a warning, since the controller outlives one."""
    from densecast.config import load_config
    from densecast.config.salvage import salvage_http
    from densecast.web.client import Client

    try:
        http = load_config(path, needs_token=not token).http
        listen, own_token, mistake = http.listen, http.token, None
    except InputError as error:
        if path is None or not (url or os.access(path, os.R_OK)):
            raise
        (listen, own_token), mistake = salvage_http(path), error
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen.host, listen.host)
    client = Client(url or str(listen._replace(host=host)), token or own_token)
    if mistake:
        warn([str(mistake), f"asking {client.url} all the same"])
    return client
