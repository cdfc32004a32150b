"""Declares and reads the flags that give settings to `simulate` and `sweep`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Optional

from typer import Option

from densecast.cli import options
from densecast.cli.options import Texts
from densecast.inputs.errors import InputError, quoted

Switch = Optional[bool]
_SEED_HELP = f"{options.SEED_HELP} In a sweep, or with --redraw, the workload too."
_admission = partial(Option, rich_help_panel="Admission")
_on_or_off = partial(Option, rich_help_panel="On or off")


@dataclass
class SettingFlags:
    policy: Annotated[Texts, _admission(metavar="A,B", help=options.POLICY_HELP)] = None
    param: Annotated[
        Texts, _admission(metavar="KEY=VALUE", help="A parameter of your own policy. Repeatable.")
    ] = None
    pricing: Annotated[Texts, _admission(metavar="KIND", help=options.PRICING_HELP)] = None
    accounts: Annotated[Texts, _admission(metavar="KIND", help=options.ACCOUNTS_HELP)] = None
    density: Annotated[Texts, _admission(metavar="D", help=options.DENSITY_HELP)] = None
    gamma: Annotated[Texts, _admission(metavar="G", help=options.GAMMA_HELP)] = None
    seed: Annotated[Texts, _admission(metavar="N", help=_SEED_HELP)] = None
    horizon: Annotated[Texts, _admission(metavar="TIME", help="As admission.horizon.")] = None
    budget: Annotated[Texts, _admission(metavar="N", help="The work allowed for one search.")] = (
        None
    )
    reoffers_per_poll: Annotated[
        Texts, _admission(metavar="N", help="Waiting requests to try at each poll.")
    ] = None
    late_admission: Annotated[
        Switch, _on_or_off("--late-admission/--no-late-admission", help="Let the refused wait.")
    ] = None
    replan: Annotated[Switch, _on_or_off("--replan/--no-replan", help=options.REPLAN_HELP)] = None
    assignments: Annotated[
        Texts, _admission("--set", metavar="KEY=VALUE", help="Any setting, by its key.")
    ] = None
    max_hops: Annotated[Texts, _admission(metavar="N", help="The most links on any path.")] = None
    max_delay: Annotated[Texts, _admission(metavar="TIME", help="The most delay on any path.")] = (
        None
    )
    protect: Annotated[
        Switch, _on_or_off("--protect/--no-protect", help="Give every channel bypasses.")
    ] = None

    def read(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The one value of each setting but the policy, and the text of each key of a workload."""
        values, workload = {}, {}
        for key, texts in self.texts().items():
            if key.startswith("workload."):
                given: list[Any] = texts
                workload[key.partition(".")[2]] = texts[0]
            elif key == "policy":
                continue
            else:
                given = [
                    options.parsed(options.flag_of(key), options.setting(key), t) for t in texts
                ]
                values[key] = given[0]
            if len(set(given)) > 1:
                cause = "is given twice; to compare values, use densecast sweep"
                raise InputError(f"{options.flag_of(key)} {cause}")
        return values, workload

    def policies(self, default: list[str]) -> list[str]:
        """The policies to run, each once for every combination of its parameters."""
        from densecast.simulation.settings import with_each_parameter

        names = options.listed("--policy", str, self.texts().get("policy") or default)
        parameters = self.parameters()
        try:
            return with_each_parameter(names, parameters)
        except ValueError as error:
            raise InputError(f"--policy: {error}") from None

    def parameters(self) -> dict[str, list[str]]:
        parameters: dict[str, list[str]] = {}
        for text in self.param or ():
            key, _, values = text.partition("=")
            if not values or ":" in values:
                raise InputError(f"--param: {quoted(text)} is not KEY=VALUE, as in reach=2,3")
            parameters.setdefault(key.strip(), []).extend(options.listed("--param", str, values))
        return parameters

    def texts(self) -> dict[str, list[str]]:
        """What was written for each setting, by its flag or by --set."""
        from densecast.simulation.settings import KEYS

        texts: dict[str, list[str]] = {}
        for key in KEYS:
            value = getattr(self, key)
            if isinstance(value, bool) or value:
                texts[key] = [str(value)] if isinstance(value, bool) else [*value]
        for assignment in self.assignments or ():
            key, text = options.assignment(assignment, KEYS)
            texts.setdefault(key, []).append(text)
        return texts
