"""What densecast would make of a switch, judged only by what the switch says of itself."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from densecast.config import Config
from densecast.openflow.entries import Effects
from densecast.openflow.guest.visit import Visit
from densecast.openflow.pipeline.tables import RULES, TABLES, Rule
from densecast.openflow.sync.foreign import flaws, interference, kept_among
from densecast.openflow.sync.survey import UNLISTED, SwitchSurvey, survey
from densecast.openflow.wire.features import TABLE_FEATURES
from densecast.openflow.wire.notation import written, written_effects, written_fields


class Inspection(NamedTuple):
    """`limits` and `interference` are clauses that follow the switch's name.

    Foreign entries are listed in `removed` if a controller would take them out, else in `kept`.
    `irreplaceable` gives, for each of either that could not be put back, the reason.
    """

    usable: bool
    limits: list[str]
    own_entries: int
    removed: list[str]
    kept: list[str]
    interference: list[str]
    irreplaceable: dict[str, str]


class TableRow(NamedTuple):
    """One kind of flow. In `matches`, a field with no value is set by port, host or group."""

    table: int
    name: str
    priority: int
    purpose: str
    matches: list[str]
    does: str


def inspect(visit: Visit, config: Config) -> Inspection:
    session = visit.session
    found: SwitchSurvey = visit.wait_for(partial(survey, session, config.openflow.barrier_timeout))
    pipeline, contents = found
    declared: list[dict[int, set[str]] | None] = []
    session.ask(TABLE_FEATURES, declared.append)
    visit.confirm()
    if any(declared):
        pipeline.abilities.declare_features(declared[0] or {})
    ours = contents.ours()
    others = contents.without(ours)
    texts = {key: written(contents.entries[key]) for key in others}
    if obstacle := pipeline.abilities.obstacle:
        limits = [f"is unusable: {obstacle}"]
        return Inspection(False, limits, len(ours), [], list(texts.values()), [], {})
    unlisted = [kind for kind in pipeline.kinds if kind not in contents.kinds]
    kept = set(kept_among(others, config.openflow.foreign_entries))
    return Inspection(
        usable=True,
        limits=pipeline.consequences + [UNLISTED.format(kind) for kind in unlisted],
        own_entries=len(ours),
        removed=[text for key, text in texts.items() if key not in kept],
        kept=[text for key, text in texts.items() if key in kept],
        interference=interference(kept, bool(config.vlans)),
        irreplaceable={texts[key]: flaw for key, flaw in flaws(others).items()},
    )


def table_rows() -> list[TableRow]:
    """Describe every kind of flow, by table and then by falling priority."""
    return [
        TableRow(
            rule.table, TABLES[rule.table], rule.priority, rule.purpose, _matches(rule), _does(rule)
        )
        for rule in sorted(RULES, key=lambda rule: (rule.table, -rule.priority))
    ]


def _matches(rule: Rule) -> list[str]:
    each = [[*rule.by.split(), written_fields(fields)] for fields in rule.matches]
    return [",".join(filter(None, names)) or "anything" for names in each]


def _does(rule: Rule) -> str:
    fixed = written_effects(Effects(rule.actions, goto=rule.goto))
    if rule.does and fixed == "drop":
        return ",".join(rule.does.split())
    return ",".join([*rule.does.split(), fixed])
