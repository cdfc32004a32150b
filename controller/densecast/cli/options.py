"""Declares the options that several commands share, and parses their text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional, TypeVar

from typer import Option

from densecast.inputs.errors import InputError, quoted

if TYPE_CHECKING:
    from densecast.config import Config
    from densecast.ledger.rules import Rules

Value = TypeVar("Value")
Text = Optional[str]
Texts = Optional[list[str]]

POLICY_HELP = (
    "cascade, resurrection, threshold, greedy, shortest-path, shortest-path-tree, kmb, aap, or your"
    " own as FILE.py:Class."
)
DENSITY_HELP = "auto, or the revenue asked for each unit of weight."
ACCOUNTS_HELP = "once, or hourly: viewers pay while they watch, and links while they are held."
TOPOLOGY_HELP = (
    "A graph file, a Mininet script, a state, a topohub key, or a family such as ring:6."
)
COSTS_HELP = "Costs that change, as CSV: time,from,to,cost."
PRICING_HELP = "exponential, linear, hops, cost or delay."
REPLAN_HELP = "Move trees that have grown stale."
GAMMA_HELP = "The cascade's error term, between 0 and 1."
SEED_HELP = "Seeds whatever a policy draws at random."

Json = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Out = Annotated[
    Optional[Path], Option(metavar="DIR", help="Write the report, its figures and CSV files here.")
]
Topology = Annotated[
    Text,
    Option(
        metavar="NAME",
        help=TOPOLOGY_HELP,
        rich_help_panel="Topology",
    ),
]
Policies = Annotated[Texts, Option(metavar="A,B", help=POLICY_HELP)]
DensityOption = Annotated[Text, Option(metavar="D", help=DENSITY_HELP)]
Accounts = Annotated[Text, Option(metavar="KIND", help=ACCOUNTS_HELP)]
Gamma = Annotated[Text, Option(metavar="G", help=GAMMA_HELP)]
Seed = Annotated[Optional[int], Option(metavar="N", help=SEED_HELP)]


def parsed(flag: str, parse: Callable[[str], Value], text: str) -> Value:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def listed(flag: str, parse: Callable[[str], Value], texts: str | list[str]) -> list[Value]:
    """The values of a flag that takes commas, and may be repeated."""
    text = texts if isinstance(texts, str) else ",".join(texts)
    return [parsed(flag, parse, word.strip()) for word in text.split(",")]


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def pair(flag: str, text: str) -> tuple[str, str]:
    """Split a flag's KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag}: {quoted(text)} is not KEY=VALUE")
    return key.strip(), value.strip()


def assignment(text: str, keys: Sequence[str]) -> tuple[str, str]:
    """Split the KEY=VALUE of --set. The key may have its section, as in admission.replan."""
    key, equals, value = text.partition("=")
    key = key.strip().lower().replace("-", "_")
    key = key.removeprefix("admission.").removeprefix("links.").removeprefix("channels.")
    if not equals:
        raise InputError(f"--set: {quoted(text)} is not KEY=VALUE, as in horizon=60s")
    if key not in keys and not key.startswith("workload."):
        raise InputError(
            f"--set: {quoted(key)} is not one of {', '.join(keys)}; for a policy's own, use --param"
        )
    return key, value.strip()


def setting(key: str) -> Callable[[Any], Any]:
    """The parser of one setting, which reads it as the configuration would."""
    from densecast.simulation.settings import parse_setting

    return partial(parse_setting, key)


def rules_of(config: Config, **flags: Any) -> Rules:
    from densecast.ledger.rules import Rules

    return overridden(Rules.of(config), **flags)


def overridden(rules: Rules, **flags: Any) -> Rules:
    given = {key: value for key, value in flags.items() if value is not None}
    return rules._replace(**{k: parsed(flag_of(k), setting(k), v) for k, v in given.items()})


def each_policy(rules: Rules, policies: str | list[str] | None) -> list[Rules]:
    """The rules under each policy named, whether with commas or with a repeated flag."""
    names = listed("--policy", setting("policy"), policies or rules.policy)
    return [rules._replace(policy=name) for name in dict.fromkeys(names)]
