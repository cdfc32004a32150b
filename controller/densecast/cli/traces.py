"""The commands `trace`, which makes a trace, and `replay`, which decides a recorded run again."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Optional

from typer import Argument, Exit, Option

from densecast.cli import options
from densecast.cli.display import present, print_json, warn
from densecast.cli.options import Text
from densecast.inputs.errors import InputError

Number = Optional[int]


def trace(
    file: Annotated[
        Optional[Path], Argument(help="A pcap, pcapng or state file. With none, generate.")
    ] = None,
    topology: options.Topology = None,
    requests: Annotated[Number, Option(help="How many to generate; default 2000.")] = None,
    channels: Annotated[Number, Option(help="How many to choose from; default 100.")] = None,
    span: Annotated[Text, Option(help="Seconds over which they arrive; default 1000.")] = None,
    stay: Annotated[Text, Option(help="Their mean stay; default for ever.")] = None,
    load: Annotated[
        Text, Option(help="Set the stay so that serving all needs this many times the capacity.")
    ] = None,
    capacity: Annotated[Text, Option(metavar="RATE", help="Each link's, for --load.")] = None,
    spread: Annotated[
        Text, Option(help="Make stays lognormal, with this sigma; default exponential.")
    ] = None,
    rate: Annotated[Text, Option(help="Each stream's rate; default 1Mbit.")] = None,
    rates: Annotated[
        Text, Option(metavar="RATE,…", help="Mixed rates; revenue grows as their square root.")
    ] = None,
    revenues: Annotated[Text, Option(metavar="R,…", help="Drawn with equal chance.")] = None,
    zipf: Annotated[Text, Option(help="The skew of popularity; default 0.8.")] = None,
    peak: Annotated[Text, Option(help="A daily peak, this many times the quietest pace.")] = None,
    flash: Annotated[Text, Option(help="The share of requests that come as one crowd.")] = None,
    zapping: Annotated[Text, Option(help="The share of stays that last a few seconds.")] = None,
    zap_revenue: Annotated[
        Text, Option(help="A zap's share of the usual revenue; default 0.1.")
    ] = None,
    head_ends: Annotated[
        Number, Option(help="Put every source at this many best-connected switches.")
    ] = None,
    edge: Annotated[
        bool, Option("--edge", help="Put hosts only at the switches with the fewest links.")
    ] = False,
    seed: Annotated[Number, Option(help="Default 1.")] = None,
    out: Annotated[Optional[Path], Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Make a trace: generate one, import a capture's joins, or export a recorded run."""
    from pydantic import ValidationError

    from densecast.formats.topologies import load_topology
    from densecast.formats.trace import write_trace
    from densecast.formats.workload import Workload
    from densecast.inputs.schema import first_problem
    from densecast.inputs.units import rate_bps

    given: dict[str, Any] = {"requests": requests, "channels": channels, "span": span, "stay": stay}
    given |= {"load": load, "spread": spread, "zipf": zipf, "peak": peak, "flash": flash}
    given |= {"zapping": zapping, "zap_revenue": zap_revenue, "head_ends": head_ends}
    given |= {"edge": edge or None, "rate": rate, "rates": rates and rates.split(",")}
    given |= {"revenues": revenues and revenues.split(","), "seed": seed}
    if file is not None:
        _refuse_unused(file, given | {"topology": topology, "capacity": capacity})
    if capacity is not None and load is None:
        raise InputError("--capacity: only --load uses it; a trace holds no capacities")
    try:
        workload = Workload.model_validate(given)
    except ValidationError as error:
        location, cause = first_problem(error)
        raise InputError(f"{_flag(str(location[0]))}: {cause}") from None
    network = load_topology(topology) if topology else None
    warn(network.warnings if network else [])
    if network and capacity is not None:
        network = network.with_capacity(options.parsed("--capacity", rate_bps, capacity))

    label: Callable[[int], str]
    if file is None:
        if network is None:
            raise InputError("give --topology to generate a trace, or a file to import")
        rows, label = workload.rows(network), network.label
    elif _is_database(file):
        from densecast.simulation.replay import recorded_rows

        rows, label = iter(recorded_rows(file)), "s{}".format
    else:
        from densecast.formats.capture import read_capture

        capture = read_capture(file)
        warn(capture.warnings)
        rows, label = capture.rows(workload, network)
    if out and file and out.exists() and out.samefile(file):
        raise InputError.at(out, None, "is the file being read; give another --out")
    with out.open("w", encoding="utf-8") if out else nullcontext(sys.stdout) as output:
        write_trace(output, rows, label)


def replay(
    state: Annotated[Path, Argument(help="A controller's state file.")] = Path("densecast.db"),
    policy: options.Policies = None,
    density: options.DensityOption = None,
    gamma: options.Gamma = None,
    seed: options.Seed = None,
    json: options.Json = False,
) -> None:
    """Decide a recorded run again: to check it, or under other settings. Exits 1 if it differs."""
    from densecast.ledger.rules import RULES_VERSION
    from densecast.simulation import replay
    from densecast.views.narration import narrate

    if (policy, density, gamma, seed) != (None,) * 4:
        rules = options.overridden(
            replay.recorded_rules(state), density=density, gamma=gamma, seed=seed
        )
        results = {
            each.policy: replay.rerun(state, each) for each in options.each_policy(rules, policy)
        }
        first = next(iter(results.values()))
        totals = {key: first[key] for key in ("requests", "offered_revenue")}
        present({"command": "replay", **totals, "policies": results}, json, None)
        return
    decisions, different, difference = replay.verify(state)
    first_pair = [d and narrate(d, "s{}".format) for d in difference or ()]
    unchecked = replay.under_other_rules(state)
    if json:
        found = {"decisions": decisions, "different": different, "first_difference": first_pair}
        print_json({**found, "rules_differ": bool(unchecked), "unchecked": sum(unchecked.values())})
        raise Exit(1 if different else 0)
    for version, count in unchecked.items():
        print(
            f"the rules differ: {count} decisions were made under version {version} of the decision"
            f" rules, and this is version {RULES_VERSION}, so they are not checked"
        )
    if different:
        print(f"{different} of {decisions} decisions differ. The first, recorded then replayed:")
        print(*first_pair, sep="\n")
    elif decisions or not unchecked:
        print(f"all {decisions} {'other ' * bool(unchecked)}decisions are the same")
    raise Exit(1 if different else 0)


def _refuse_unused(file: Path, given: dict[str, Any]) -> None:
    """Raise InputError for a flag that has no effect on this file."""
    used = () if _is_database(file) else ("topology", "rate", "revenues", "seed")
    for key, value in given.items():
        if value is not None and key not in used:
            raise InputError(f"{_flag(key)} has no effect on a trace read from {file}")


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
