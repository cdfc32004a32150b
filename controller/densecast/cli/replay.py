"""The command `replay`, which decides a recorded run again."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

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
    accounts: options.Accounts = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Decide a recorded run again: to check it, or under other settings. Exits 1 if it differs."""
    from densecast.simulation.replay import recorded_rules

    settings = {"density": density, "gamma": gamma, "seed": seed, "accounts": accounts}
    if all(value is None for value in (policy, out, *settings.values())):
        raise Exit(0 if _verify(state, json) else 1)
    rules = options.overridden(recorded_rules(state), **settings)
    _rerun(state, options.each_policy(rules, policy), json, out)


def _verify(state: str, as_json: bool) -> bool:
    """Say whether the recorded decisions are made again, and return that."""
    from densecast.simulation.replay import (
        recorded_names,
        recorded_rules,
        under_other_rules,
        verify,
    )
    from densecast.views.narration import narrate

    decisions, different, difference = verify(state)
    if different:  # A user's policy that cannot be loaded here is no fault of the recording.
        policy = recorded_rules(state).policy
        options.parsed("the recorded policy", options.setting("policy"), policy)
    name = recorded_names(state) if different else str
    first_pair = [decision and narrate(decision, name) for decision in difference or ()]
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


def _rerun(state: str, runs: list["Rules"], as_json: bool, out: Optional[Path]) -> None:
    from densecast.inputs.locations import hide_password
    from densecast.report.contents import contents
    from densecast.report.sheets import write_sheets
    from densecast.simulation.replay import Recording, recorded_accounts, under_other_rules
    from densecast.simulation.results import stop_if_failed, wrong_accounts

    warnings = [
        f"{_rules_differ(version, count)}, so these figures can differ from what was earned"
        for version, count in under_other_rules(state).items()
    ]
    warnings += [
        f"the run was recorded with accounts: {kind}, and is counted here as {runs[0].accounts}"
        for kind in recorded_accounts(state) - {runs[0].accounts}
    ]
    recording, results, details = Recording(state), {}, {}
    for rules in runs:
        results[rules.policy], details[rules.policy] = recording.play(rules)
        stop_if_failed(rules.policy, results[rules.policy])
    warnings += wrong_accounts(runs[0], results)
    warn(warnings)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        write_sheets(out, recording.topology, details)
    name = hide_password(state)
    report = contents("replay", name, recording.topology, runs[0], results, warnings)
    present(report, as_json, out)


def _rules_differ(version: int, decisions: int) -> str:
    from densecast.ledger.rules import RULES_VERSION

    return (
        f"the rules differ: {decisions} decisions were made under version {version} of the decision"
        f" rules, and this is version {RULES_VERSION}"
    )
