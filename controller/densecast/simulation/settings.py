"""The settings of one run: how each is read, and which of them make a difference to a policy."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

from pydantic import ValidationError

from densecast.admission.catalogue import POLICIES, parameters_of, recipe, split, with_parameters
from densecast.admission.policy import BranchPolicy
from densecast.config import Admission, Links, Tariff, prices_by_scarcity
from densecast.inputs.errors import suggestion
from densecast.inputs.schema import first_problem
from densecast.ledger.rules import Rules
from densecast.simulation.experiment import Experiment, Terms

KEYS = (*Rules._fields, *Terms._fields)
"""The admission settings, the pricing, and the terms that can be given to every channel."""

LIMITS = ("horizon", "max_hops", "max_delay")
"""The settings for which None, written `none`, means that there is no limit."""


def parse_setting(key: str, value: object) -> Any:
    """Read one setting as the configuration would. Raises ValueError with the cause."""
    if key in LIMITS and str(value).lower() == "none":
        return None
    try:
        if key in Terms._fields:
            return getattr(Tariff.model_validate({"group": "239.0.0.0/8", key: value}), key)
        section = Links if key == "pricing" else Admission
        return getattr(section.model_validate({key: value}), key)
    except ValidationError as error:
        raise ValueError(first_problem(error)[1]) from None


def settled(rules: Rules, settings: Mapping[str, Any]) -> tuple[Rules, Terms]:
    """Apply settings. Returns the rules with them, and those that are the channels' terms."""
    terms = {key: value for key, value in settings.items() if key in Terms._fields}
    own = {key: value for key, value in settings.items() if key not in terms}
    return rules._replace(**own), Terms(**terms)


def with_each_parameter(names: Iterable[str], parameters: Mapping[str, Sequence[str]]) -> list[str]:
    """Name each policy once for every combination of the parameters that its name leaves open.

    Raises ValueError for a name that is no policy, and for a parameter that no policy takes.
    """
    found, used = [], set[str]()
    for name in names:
        still_open = set(parameters_of(name)) - split(name)[1].keys()
        keys = [key for key in parameters if key in still_open]
        used.update(keys)
        for values in product(*(parameters[key] for key in keys)):
            found.append(parse_setting("policy", with_parameters(name, dict(zip(keys, values)))))
    if spare := [key for key in parameters if key not in used]:
        raise ValueError(f"none of these policies has a parameter {spare[0]} left for --param")
    return list(dict.fromkeys(found))


def unused_settings(rules: Rules) -> tuple[str, ...]:
    """The settings that make no difference to a run under these rules."""
    unused = _unused(rules.policy, rules.replans)
    forecasts = prices_by_scarcity(rules.density, rules.pricing)
    return unused if forecasts else (*unused, "horizon")


def in_force(rules: Rules) -> dict[str, Any]:
    """What is switched on for a policy, with None for a setting that it does not use."""
    values = {**rules._asdict(), "replan": rules.replans}
    unused = unused_settings(rules)
    keys = "accounts", "pricing", "density", "gamma", "late_admission", "replan"
    return {key: None if key in unused else values[key] for key in keys}


def doubts(
    experiment: Experiment, given: Iterable[str], runs: Collection[tuple[Rules, Terms]]
) -> Iterator[str]:
    """Warn of each given setting that no run uses, and of what policies or links seem to lack."""
    policies = " or ".join(dict.fromkeys(rules.policy for rules, _ in runs))
    for key in given:
        if all(key in unused_settings(rules) for rules, _ in runs):
            yield f"--{key.replace('_', '-')} has no effect on {policies} here"
    for policy in dict.fromkeys(rules.policy for rules, _ in runs):
        yield from _misspelt_methods(policy)
    pricings = {rules.pricing for rules, _ in runs}
    if "cost" in pricings and not experiment.has_costs:
        yield "no link has a cost, so each costs 1; give a cost column, or --cost-from length"
    if "cost" not in pricings and (
        experiment.costs or (experiment.has_costs and any(rules.hourly for rules, _ in runs))
    ):
        yield "links' costs are counted, but steer no decision unless the pricing is cost"
    bounded = experiment.has_term("max_delay") or any(terms.max_delay for _, terms in runs)
    delays = [link.delay for link in experiment.link_events()]
    if ("delay" in pricings or bounded) and not all(delays):
        yield (
            f"{delays.count(0)} of {len(delays)} one-way links have no delay, which counts as 0;"
            " give a delay column, or --delay-from length"
        )


def _misspelt_methods(policy: str) -> Iterator[str]:
    """Warn of a user's method that is never called, where its name is near one that would be."""
    kind = recipe(policy).kind
    base = next(each for each in kind.__mro__ if each.__module__.startswith("densecast."))
    inherited = [name for name in dir(base) if getattr(kind, name) is getattr(base, name)]
    for name in sorted(set(dir(kind)) - set(dir(base))):
        if callable(getattr(kind, name)) and (hint := suggestion(name, inherited, cutoff=0.9)):
            yield f"{policy}: densecast calls no method {name}{hint}"


@lru_cache(256)
def _unused(policy: str, replans: bool) -> tuple[str, ...]:
    made = recipe(policy)
    unused = [] if made.takes("gamma") else ["gamma"]
    if made.kind in POLICIES.values():  # A user's class may call `random`, or read its density.
        unused += [] if made.takes("seed") else ["seed"]
        if getattr(made.kind, "price", None) is BranchPolicy.price and not replans:
            unused += ["density", "horizon"]
    return tuple(unused)
