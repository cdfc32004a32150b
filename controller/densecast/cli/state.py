"""The command `move-state`."""

import warnings
from typing import Annotated

from typer import Argument

_PLACE = "A state file, or postgresql://USER@HOST/DATABASE."


def move_state(
    source: Annotated[str, Argument(metavar="FROM", help=_PLACE)],
    target: Annotated[str, Argument(metavar="TO", help="A new file, or an empty database.")],
) -> None:
    """Copy a stopped controller's state, log and recording between SQLite and PostgreSQL."""
    from pathlib import Path

    from densecast.inputs.errors import InputError
    from densecast.store import backends
    from densecast.store.transfer import transfer

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet and os-ken announce their own deprecations.
        from densecast.service.state import key_of_row

    old, new = backends.locate(source), backends.locate(target)
    if isinstance(old, Path) and not old.is_file():
        raise InputError.at(old, None, "is not a file")
    if old == new:
        raise InputError.at(old, None, "is given twice; name another place to move it to")
    with backends.opened(old, locked=True) as reading, backends.opened(new, locked=True) as writing:
        counts = transfer(reading, writing, key_of_row)
    print(f"copied {counts['state']} records and {counts['decisions']} decisions to {new}")
    print(f"set `state` to it in the configuration; {old} is no longer needed")


COMMANDS = (move_state,)
