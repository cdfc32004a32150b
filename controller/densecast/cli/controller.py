"""Starting the controller, and checking its configuration."""

import json
import os
import resource
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Optional

from typer import Argument, Option

from densecast.inputs.errors import InputError, quoted

LOG_LEVELS = ("debug", "info", "warning", "error", "critical")


def run(
    config: Annotated[
        Optional[Path], Option(metavar="FILE", envvar="DENSECAST_CONFIG", help="Optional.")
    ] = None,
    log_level: Annotated[
        str,
        Option(metavar="LEVEL", envvar="DENSECAST_LOG_LEVEL", help=f"{', '.join(LOG_LEVELS)}."),
    ] = "info",
    log_format: Annotated[
        str, Option(metavar="FORMAT", envvar="DENSECAST_LOG_FORMAT", help="text or json.")
    ] = "text",
) -> None:
    """Run the controller. SIGHUP reloads its configuration."""
    level = _one_of("--log-level", log_level, LOG_LEVELS)
    as_json = _one_of("--log-format", log_format, ("text", "json")) == "json"
    with suppress(OSError, ValueError):  # Each switch takes a file descriptor.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    if config:
        os.environ["DENSECAST_CONFIG"] = str(config)
    os.environ["OSKEN_HUB_TYPE"] = "eventlet"
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet and os-ken announce their own deprecations.
        import eventlet

        eventlet.monkey_patch(thread=False)
        from densecast.openflow.ryu import app_manager, controller
        from densecast.service.log import log_to_stderr

    log_to_stderr(level, as_json)
    controller.CONF(args=[])
    app_manager.AppManager.run_apps(["densecast.app"])


def check(
    file: Annotated[Optional[Path], Argument(help="A configuration file.")] = None,
    config: Annotated[
        Optional[Path],
        Option(metavar="FILE", help="The same, as run takes it. Default: DENSECAST_CONFIG."),
    ] = None,
    schema: Annotated[
        bool, Option("--schema", help="Print the configuration's JSON Schema, for editors.")
    ] = False,
) -> None:
    """Validate a configuration, with the files that it includes."""
    from densecast.cli.config_schema import config_schema
    from densecast.cli.display import warn
    from densecast.config.file import config_of, read_config
    from densecast.config.token import read_token

    if not (file or config or schema) and (name := os.environ.get("DENSECAST_CONFIG")):
        file = Path(name)
    if sum(map(bool, (file, config, schema))) != 1:
        raise InputError("give either one configuration file or --schema")
    if schema:
        print(json.dumps(config_schema(), indent=2))
        return
    file = file or config
    valid = config_of(document := read_config(file))
    try:
        read_token(valid.http, document)
    except InputError as error:
        if not valid.http.token_env:
            raise
        warn([f"{error}, at least where the controller runs"])  # Its environment may be another.
    warn(f"{file}: {warning}" for warning in valid.warnings())
    print(
        f"{file}: ok; policy {valid.admission.policy}, density {valid.admission.density}, "
        f"{len(valid.channels)} channel and {len(valid.subscribers)} subscriber entries"
    )


def _one_of(flag: str, text: str, choices: tuple[str, ...]) -> str:
    if text.lower() not in choices:
        raise InputError(f"{flag}: {quoted(text)} is not one of {', '.join(choices)}")
    return text.lower()
