"""Commands that read what a controller has done, by asking it or from its state."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli.connecting import ConfigFile, Token, Url, connect
from densecast.cli.display import print_json, warn
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.options import Json, Text, parsed
from densecast.inputs import units
from densecast.inputs.errors import InputError, printable
from densecast.inputs.moments import read_moment

if TYPE_CHECKING:
    from densecast.config import Config
    from densecast.service.past import Past

Answer = dict[str, Any]

USUAL_LINES = 20
LARGEST_PAGE = 1000
DAY_SECONDS = 86_400
LONGEST_BILL_SECONDS = 300.0


@dataclass
class HistoryFlags:
    state: Annotated[
        Text,
        Argument(
            help="A state file or a postgresql:// URL. With none, ask the controller, or read the "
            "configuration's state if no controller answers.",
            show_default=False,
        ),
    ] = None
    since: Annotated[
        Text,
        Option(
            metavar="TIME", help="As in 2026-03-01, 2026-03-01T18:30, 18:30, or an age: 2h, 7d."
        ),
    ] = None
    until: Annotated[Text, Option(metavar="TIME", help="Only what came before this.")] = None
    host: Annotated[Text, Option(metavar="ADDRESS", help="Only this host.")] = None
    group: Annotated[Text, Option(metavar="ADDRESS", help="Only this group.")] = None
    url: Url = None
    token: Token = None
    config: ConfigFile = None

    def filters(self) -> dict[str, Any]:
        """The filters that were given, as the API takes them."""
        moment = partial(read_moment, now=time.time())
        parsers: dict[str, Callable[[str], Any]] = {
            "since": moment,
            "until": moment,
            "host": units.host_address,
            "group": units.group_address,
        }
        given = {key: text for key in parsers if (text := getattr(self, key)) is not None}
        values = {key: parsed(f"--{key}", parsers[key], text) for key, text in given.items()}
        if given.keys() >= {"since", "until"} and values["until"] <= values["since"]:
            raise InputError("--until must be later than --since")
        return values


class _Historian(ExitStack):
    """Gets answers from the controller, or from a state, which stays open until this is closed."""

    def __init__(self, flags: HistoryFlags) -> None:
        super().__init__()
        self.filters = flags.filters()
        if flags.state is not None:
            _check_state(flags.state, url=flags.url, token=flags.token)
        self._flags = flags
        self._past: Optional[Past] = None
        self._client = (
            connect(flags.url, flags.token, flags.config) if flags.state is None else None
        )
        self._has_answered = False

    def usage(self) -> Answer:
        if self._client:
            self._client.timeout_seconds = LONGEST_BILL_SECONDS
        if answer := self._ask("usage"):
            return answer
        from densecast.views.history.scope import Scope

        answer = self._state().usage(Scope(**self.filters))
        if answer["until"] != self.filters.get("until") and any(
            stay["left"] is None for stay in answer["stays"]
        ):
            last = _clock_time(answer["until"])
            answer["warnings"].append(f"running stays are counted up to the last event, at {last}")
        return answer

    def decisions(self, **cursor: int) -> Answer:
        if answer := self._ask("decisions", **cursor):
            return answer
        from densecast.views.history.log import Cursor
        from densecast.views.history.scope import Scope

        return self._state().decisions(Cursor(**cursor), Scope(**self.filters))

    def _ask(self, route: str, **query: int) -> Optional[Answer]:
        """Ask the controller. None if a state is to be read instead."""
        if self._client is None:
            return None
        try:
            answer: Answer = self._client.get(route, **query, **self.filters)
        except InputError as error:
            is_absent = isinstance(error.__cause__, OSError) and not self._has_answered
            if self._flags.url or not is_absent:
                raise
            state = self._config().state
            if isinstance(state, Path) and not state.is_file():
                raise
            warn([f"no controller answers at {self._client.url}, so {state} is read"])
            self._client = None
            return None
        self._has_answered = True
        return answer

    def _state(self) -> "Past":
        from densecast.service.past import open_past

        if self._past is None:
            config, given = self._config(), self._flags.state
            self._past = self.enter_context(
                open_past(config.state if given is None else given, config)
            )
        return self._past

    def _config(self) -> "Config":
        from densecast.config.file import config_of, read_config

        return config_of(read_config(self._flags.config))


@with_flag_groups
def log(
    flags: HistoryFlags,
    follow: Annotated[bool, Option("--follow", "-f", help="Go on as decisions come.")] = False,
    lines: Annotated[
        Optional[int],
        Option(min=1, help="How many past decisions; default 20, or with a filter all."),
    ] = None,
    json: Json = False,
) -> None:
    """Show the latest decisions, or those of a period, a host or a group, one a line."""
    if follow and flags.until is not None:
        raise InputError("--follow has no end, so it cannot be given with --until")
    with _Historian(flags) as historian:
        for decision in _decisions(historian, lines, follow):
            if json:
                print_json(decision)
            else:
                print(_clock_time(decision["time"]), printable(decision["text"]), flush=True)


@with_flag_groups
def usage(
    flags: HistoryFlags,
    links: Annotated[
        bool, Option("--links", help="Only the links that kept these viewers waiting.")
    ] = False,
    csv: Annotated[bool, Option("--csv", help="Print the stays, or the links, as CSV.")] = False,
    json: Json = False,
) -> None:
    """List each stay with what it earned, and the links whose lack of room lost revenue."""
    from densecast.cli import bill

    if csv and json:
        raise InputError("give --csv or --json, but not both")
    with _Historian(flags) as historian:
        answer = historian.usage()
    if links:
        del answer["stays"]
    if json:
        print_json(answer)
    elif csv:
        bill.print_csv(answer)
    else:
        bill.print_tables(answer)
    warn(answer["warnings"])


def _check_state(state: str, **for_a_controller: Optional[str]) -> None:
    """Refuse a configuration given as the state, and flags that are only for a controller."""
    if state.endswith((".yaml", ".yml")):
        raise InputError.at(state, None, "is not a state; give a configuration with --config")
    for key, value in for_a_controller.items():
        # A value from the environment is there for every command, and is no mistake.
        if value not in (None, os.environ.get(f"DENSECAST_{key.upper()}")):
            raise InputError(f"--{key} has no effect beside a state, which is read directly")


def _decisions(historian: _Historian, lines: Optional[int], follow: bool) -> Iterator[Answer]:
    """Give the last `lines` decisions, or all that the filters select, and then any that follow."""
    after = 0
    if lines or not historian.filters:
        wanted = lines or USUAL_LINES
        page = historian.decisions(limit=min(wanted, LARGEST_PAGE))
        latest, after = page["decisions"], page["next"]
        while len(latest) < wanted and page.get("more"):
            limit = min(wanted - len(latest), LARGEST_PAGE)
            page = historian.decisions(before=page["previous"], limit=limit)
            latest[:0] = page["decisions"]
        yield from latest
        if not follow:
            return
    while True:
        page = historian.decisions(after=after, limit=LARGEST_PAGE)
        yield from page["decisions"]
        after = page["next"]
        if not page.get("more"):
            if not follow:
                return
            time.sleep(0.25)


def _clock_time(moment: float) -> str:
    """The local time, with the date if it was more than a day ago."""
    form = "%H:%M:%S" if time.time() - moment < DAY_SECONDS else "%Y-%m-%d %H:%M:%S"
    return time.strftime(form, time.localtime(moment))
