"""Declares and reads the flags that give admission settings to `simulate` and `sweep`."""

from functools import partial
from typing import Annotated, Any, Optional, Union

from typer import Option

from densecast.cli import options
from densecast.cli.display import warn
from densecast.inputs.errors import InputError

Texts = Optional[list[str]]
_admission = partial(Option, rich_help_panel="Admission")

Seeds = Annotated[Texts, _admission(metavar="N", help="Draws each channel's stage.")]
Policies = Annotated[
    Texts,
    _admission(metavar="A,B", help="cascade, shortest-path, greedy, threshold or module:Class."),
]
Densities = Annotated[Texts, _admission(metavar="D", help="auto, or revenue per unit of weight.")]
Gammas = Annotated[Texts, _admission(metavar="G", help="The cascade's error term, from 0 to 1.")]
Horizons = Annotated[Texts, _admission(metavar="TIME", help="As admission.horizon.")]
Pricings = Annotated[Texts, _admission(metavar="CURVE", help="exponential, linear or hops.")]
Budgets = Annotated[Texts, _admission(metavar="N", help="The work allowed for one search.")]
Reoffers = Annotated[Texts, _admission(metavar="N", help="Waiting requests to try at each poll.")]
Late = Annotated[
    Optional[bool], _admission("--late-admission/--no-late-admission", help="Let the refused wait.")
]
Replan = Annotated[
    Optional[bool], _admission("--replan/--no-replan", help="Move trees that have grown stale.")
]
Assignments = Annotated[
    Texts, _admission("--set", metavar="KEY=VALUE", help="Any admission setting, by its key.")
]


def read(assignments: Texts, lists: bool, **flags: Union[Texts, bool]) -> dict[str, list[Any]]:
    """The values given to each setting, by flag or by --set. Without `lists`, one at most."""
    from densecast.ledger.rules import Rules

    texts: dict[str, list[str]] = {}
    for key, value in flags.items():
        if isinstance(value, bool) or value:
            texts[key] = [str(value)] if isinstance(value, bool) else [*value]
    for assignment in assignments or ():
        key, text = options.assignment(assignment, Rules._fields)
        texts[key] = [*texts.get(key, ()), text]
    values = {}
    for key, given in texts.items():
        flag, parse = options.flag_of(key), options.setting(key)
        if lists or key == "policy":
            values[key] = options.listed(flag, parse, given)
        else:
            values[key] = [options.parsed(flag, parse, text) for text in given]
            if len(set(values[key])) > 1:
                raise InputError(f"{flag} is given twice; to compare values, use densecast sweep")
    return values


def warn_of_unused(
    settings: dict[str, list[Any]], policies: list[str], replan: Optional[bool]
) -> None:
    """Warn of each setting that none of these policies uses."""
    from densecast.simulation.sweep import unused_settings

    replan = any(settings.get("replan", [replan]))
    for key in settings:
        if all(key in unused_settings(policy, replan) for policy in policies):
            warn([f"{options.flag_of(key)} has no effect on {' or '.join(policies)}"])
