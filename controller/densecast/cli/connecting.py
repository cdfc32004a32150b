"""How a command finds a running controller and its token."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Option

from densecast.cli.display import warn
from densecast.cli.options import Text
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.inputs.units import Endpoint
    from densecast.web.client import Client

Url = Annotated[Text, Option(envvar="DENSECAST_URL", help="Default: the configuration's address.")]
Token = Annotated[Text, Option(envvar="DENSECAST_TOKEN", help="Default: the configuration's.")]
ConfigFile = Annotated[
    Optional[Path], Option(metavar="FILE", envvar="DENSECAST_CONFIG", help="The controller's file.")
]


def connect(url: Optional[str], token: Optional[str], path: Optional[Path]) -> "Client":
    """Make a client. A mistake in the file is only a warning, since the controller outlives one."""
    from densecast.config.file import config_of, read_config
    from densecast.config.salvage import salvage_http
    from densecast.config.token import read_token
    from densecast.web.client import Client

    try:
        http = config_of(document := read_config(path)).http
        return Client(url or _address(http.listen), token or read_token(http, document))
    except InputError as error:
        listen, own_token = salvage_http(path) if path else (None, None)
        if not (url := url or (listen and _address(listen))):
            raise
        client = Client(url, token or own_token)
        warn([str(error), f"asking {client.url} all the same"])
        return client


def _address(listen: "Endpoint") -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen.host, listen.host)
    return str(listen._replace(host=host))
