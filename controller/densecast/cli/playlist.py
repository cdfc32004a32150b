"""The command that turns playlists into the configuration's `channels`."""

import sys
from pathlib import Path
from typing import Annotated, Optional

from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import print_json, warn
from densecast.inputs.units import format_rate, rate_bps


def playlist(
    files: Annotated[list[Path], Argument(help="Playlists, as M3U or name,URL, or SDP files.")],
    rate: Annotated[
        Optional[str], Option("--rate", metavar="RATE", help="For channels that state no rate.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Print the channels of a playlist, with their names, as a configuration to include."""
    from densecast.formats.playlists.channels import read_playlists
    from densecast.formats.settings import write_yaml

    default_bps = None if rate is None else options.parsed("--rate", rate_bps, rate)
    channels, warnings = read_playlists(files)
    warn(warnings)
    entries = []
    for group, source, name, own_bps in channels:
        bps = own_bps or default_bps
        entry = {"group": group, "source": source, "name": name, "rate": bps and format_rate(bps)}
        entries.append({key: value for key, value in entry.items() if value} | {"inherit": True})
    if json:
        print_json({"channels": entries})
    else:
        write_yaml({"channels": entries}, sys.stdout.buffer)
