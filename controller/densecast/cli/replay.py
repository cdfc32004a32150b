"""The command `replay`, which decides a recorded run again."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit

from densecast.cli import options
from densecast.cli.display import present, print_json, warn

if TYPE_CHECKING:
    from densecast.ledger.rules import Rules


def replay(
    state: Annotated[
        str, Argument(help="A controller's state file, or its postgresql:// URL.")
    ] = "densecast.db",
    policy: options.Policies = None,
    density: options.DensityOption = None,
    gamma: options.Gamma = None,
    seed: options.Seed = None,
    json: options.Json = False,
) -> None:
    """Decide a recorded run again: to check it, or under other settings. Exits 1 if it differs."""
    from densecast.simulation.replay import recorded_rules

    if (policy, density, gamma, seed) == (None,) * 4:
        raise Exit(0 if _verify(state, json) else 1)
    rules = options.overridden(recorded_rules(state), density=density, gamma=gamma, seed=seed)
    _rerun(state, options.each_policy(rules, policy), json)


def _verify(state: str, as_json: bool) -> bool:
    """Say whether the recorded decisions are made again, and return that."""
    from densecast.simulation.replay import recorded_rules, under_other_rules, verify
    from densecast.views.narration import narrate

    decisions, different, difference = verify(state)
    if different:  # A user's policy that cannot be loaded here is no fault of the recording.
        policy = recorded_rules(state).policy
        options.parsed("the recorded policy", options.setting("policy"), policy)
    first_pair = [decision and narrate(decision, "s{}".format) for decision in difference or ()]
    unchecked = under_other_rules(state)
    if as_json:
        found = {"decisions": decisions, "different": different, "first_difference": first_pair}
        print_json({**found, "rules_differ": bool(unchecked), "unchecked": sum(unchecked.values())})
        return not different
    for version, count in unchecked.items():
        print(f"{_rules_differ(version, count)}, so they are not checked")
    if different:
        print(f"{different} of {decisions} decisions differ. The first, recorded then replayed:")
        print(*first_pair, sep="\n")
    elif decisions or not unchecked:
        print(f"all {decisions} {'other ' * bool(unchecked)}decisions are the same")
    return not different


def _rerun(state: str, runs: list["Rules"], as_json: bool) -> None:
    from densecast.cli.experiment import stop_if_failed
    from densecast.simulation.replay import rerun, under_other_rules
    from densecast.simulation.settings import in_force

    warnings = [
        f"{_rules_differ(version, count)}, so these figures can differ from what was earned"
        for version, count in under_other_rules(state).items()
    ]
    warn(warnings)
    results = {}
    for rules in runs:
        results[rules.policy] = result = rerun(state, rules)
        stop_if_failed(rules.policy, result)
        result["worst_site"] = result["worst_site"] and f"s{result['worst_site']}"
    report = {
        "command": "replay",
        **{key: results[runs[0].policy][key] for key in ("requests", "offered_revenue")},
        "in_force": {rules.policy: in_force(rules) for rules in runs},
        "costed": runs[0].pricing == "cost",
        "warnings": warnings,
        "policies": results,
    }
    present(report, as_json, None)


def _rules_differ(version: int, decisions: int) -> str:
    from densecast.ledger.rules import RULES_VERSION

    return (
        f"the rules differ: {decisions} decisions were made under version {version} of the decision"
        f" rules, and this is version {RULES_VERSION}"
    )
