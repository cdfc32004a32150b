"""How a command finds a running controller and its token."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Option

from densecast.cli.options import Text

if TYPE_CHECKING:
    from densecast.web.client import Client

Url = Annotated[Text, Option(envvar="DENSECAST_URL", help="Default: the configuration's address.")]
Token = Annotated[Text, Option(envvar="DENSECAST_TOKEN", help="Default: the configuration's.")]
ConfigFile = Annotated[
    Optional[Path], Option(metavar="FILE", envvar="DENSECAST_CONFIG", help="The controller's file.")
]


def connect(url: Optional[str], token: Optional[str], path: Optional[Path]) -> "Client":
    from densecast.config import load_config
    from densecast.web.client import Client

    http = load_config(path).http
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.listen.host, http.listen.host)
    return Client(url or str(http.listen._replace(host=host)), token or http.token)
