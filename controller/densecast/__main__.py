"""Starts the `densecast` command."""

import signal
import sys

from densecast.service import signals


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        signals.catch(signal.SIGHUP)  # Before the imports, so that an early reload does not kill.
    from densecast.cli.main import main as run_command

    run_command()


if __name__ == "__main__":
    main()
