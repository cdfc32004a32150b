"""Commands that make traces, and that decide a recorded run again."""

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
    rate: Annotated[Text, Option(help="Each stream's rate; default 1Mbit.")] = None,
    revenues: Annotated[Text, Option(metavar="R,…", help="Drawn with equal chance.")] = None,
    zipf: Annotated[Text, Option(help="The skew of popularity; default 0.8.")] = None,
    seed: Annotated[Number, Option(help="Default 1.")] = None,
    out: Annotated[Optional[Path], Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Make a trace: generate one, import a capture's joins, or export a recorded run."""
    from pydantic import ValidationError

    from densecast.evaluation.topologies import load_topology
    from densecast.evaluation.trace import write_trace
    from densecast.evaluation.workload import Workload
    from densecast.inputs.schema import first_problem

    given: dict[str, Any] = {"requests": requests, "channels": channels, "span": span, "stay": stay}
    given |= {
        "rate": rate,
        "revenues": revenues and revenues.split(","),
        "zipf": zipf,
        "seed": seed,
    }
    try:
        workload = Workload.model_validate(given)
    except ValidationError as error:
        location, cause = first_problem(error)
        raise InputError(f"--{location[0]}: {cause}") from None
    network = load_topology(topology) if topology else None

    label: Callable[[int], str]
    if file is None:
        if network is None:
            raise InputError("give --topology to generate a trace, or a file to import")
        rows, label = workload.rows(network), network.label
    elif _is_database(file):
        from densecast.evaluation.replay import recorded_rows

        rows, label = iter(recorded_rows(file)), "s{}".format
    else:
        from densecast.evaluation.capture import read_capture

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
    density: options.Density = None,
    gamma: options.Gamma = None,
    seed: options.Seed = None,
    json: options.Json = False,
) -> None:
    """Decide a recorded run again: to check it, or under other settings. Exits 1 if it differs."""
    from densecast.engine.narration import narrate
    from densecast.evaluation import replay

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
    if json:
        print_json({"decisions": decisions, "different": different, "first_difference": first_pair})
    elif different:
        print(f"{different} of {decisions} decisions differ. The first, recorded then replayed:")
        print(*first_pair, sep="\n")
    else:
        print(f"all {decisions} decisions are the same")
    raise Exit(1 if different else 0)


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
