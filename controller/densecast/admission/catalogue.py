"""Finds a policy by its name, and makes one for a channel.

A name is built in, `module:Class` or `FILE.py:Class`. Parameters for the constructor may follow,
each after a colon, as in `mine.py:Mine:reach=3:strict=true`. A name has no commas and needs no
quotes, so it fits in a list on the command line.
"""

from __future__ import annotations

import ast
import difflib
import inspect
import pkgutil
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from densecast.admission.baselines import (
    ExponentialCost,
    Greedy,
    Kmb,
    ShortestPath,
    ShortestPathTree,
    Threshold,
)
from densecast.admission.cascade import Cascade
from densecast.admission.graph import Node, Weights
from densecast.admission.policy import Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.admission.user_code import digest, load_file

POLICIES: dict[str, type[Policy]] = {
    "cascade": Cascade,
    "resurrection": GreedyResurrection,
    "threshold": Threshold,
    "greedy": Greedy,
    "shortest-path": ShortestPath,
    "shortest-path-tree": ShortestPathTree,
    "kmb": Kmb,
    "aap": ExponentialCost,
}

SETTINGS = ("density", "gamma", "seed", "late_admission", "budget")
"""Constructor arguments that the admission settings supply, so that no name may give them."""

_REGISTERED: dict[str, Recipe] = {}


class Recipe(NamedTuple):
    """A policy's class, and the parameters for its constructor.

    One that `is_registered` is known only in this process.
    """

    kind: type[Policy]
    parameters: Mapping[str, Any]
    is_registered: bool = False

    @property
    def plain_parameters(self) -> dict[str, Any]:
        """The parameters that a name can hold: numbers, truth values and plain words."""
        given = self.parameters.items()
        return {key: value for key, value in given if _is_plain(value)}

    def takes(self, keyword: str) -> bool:
        """Whether the constructor has an argument of this name."""
        return keyword in _keywords(self.kind)

    def make(self, weights: Weights, source: Node, **settings: Any) -> Policy:
        """A new policy. Of `settings`, it is given those that its constructor takes."""
        taken = {key: value for key, value in settings.items() if self.takes(key)}
        return self.kind(weights, source, **taken, **self.parameters)

    def fingerprint(self) -> str:
        """A text that changes when the user edits the policy. It is empty for a built-in one."""
        return digest(self.kind)


def recipe(name: str) -> Recipe:
    """The policy of this name. Raises ValueError, with the cause, if there is none."""
    if name in _REGISTERED:
        return _REGISTERED[name]
    base, texts = split(name)
    kind = _checked(_find(base), base)
    _check_parameters(kind, base, texts)
    parameters = {key: _value(text) for key, text in texts.items()}
    return Recipe(kind, parameters, is_registered=base in _REGISTERED)


def policy_class(name: str) -> type[Policy]:
    return recipe(name).kind


def parameters_of(name: str) -> list[str]:
    """The parameters that a policy's name may give. Those that it does give are not checked."""
    base, _ = split(name)
    return _parameters(_checked(_find(base), base))


def split(name: str) -> tuple[str, dict[str, str]]:
    """A name without its parameters, and the text of each."""
    words, texts = name.split(":"), dict[str, str]()
    while len(words) > 1 and "=" in words[-1]:
        key, _, text = words.pop().partition("=")
        if key in texts:
            raise ValueError(f'"{name}" gives {key} twice')
        texts = {key: text, **texts}
    return ":".join(words), texts


def with_parameters(name: str, parameters: Mapping[str, object]) -> str:
    """The name with these parameters added or replaced.

    >>> with_parameters("mine.py:Mine:reach=3", {"reach": 4, "strict": True})
    'mine.py:Mine:reach=4:strict=True'
    """
    base, texts = split(name)
    return ":".join([base, *(f"{key}={value}" for key, value in {**texts, **parameters}.items())])


def anchored(name: str, folder: Path) -> str:
    """The name with its file, if it has one, taken as relative to `folder`."""
    base, texts = split(name)
    file, _, attribute = base.rpartition(":")
    if not file.endswith(".py"):
        return name
    return with_parameters(f"{folder / Path(file).expanduser()}:{attribute}", texts)


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Each name without the folder of its file, unless two would then be the same.

    >>> short_names(["/home/me/mine.py:Mine", "a/x.py:X", "b/x.py:X"])
    {'/home/me/mine.py:Mine': 'mine.py:Mine', 'a/x.py:X': 'a/x.py:X', 'b/x.py:X': 'b/x.py:X'}
    """
    short = {name: re.sub(r"^.*/(?=[^/]*\.py:)|^__main__:", "", name) for name in names}
    times = Counter(short.values())
    return {name: each if times[each] == 1 else name for name, each in short.items()}


def register(policy: type[Policy] | partial[Policy]) -> str:
    """Give a class, or a `partial` of one, a name in this process. Returns the name."""
    kind = _checked(policy.func if isinstance(policy, partial) else policy, repr(policy))
    built_in = [name for name, each in POLICIES.items() if each is kind]
    base = built_in[0] if built_in else f"{kind.__module__}:{kind.__name__}"
    if not built_in:
        _REGISTERED[base] = Recipe(kind, {}, is_registered=True)
    if not isinstance(policy, partial):
        return base
    if policy.args:
        raise ValueError(f"give the parameters of {kind.__name__} by name")
    _check_parameters(kind, base, policy.keywords)
    texts = {key: v if _is_plain(v) else _stand_in_for(v) for key, v in policy.keywords.items()}
    name = with_parameters(base, texts)
    if not all(map(_is_plain, policy.keywords.values())):
        _REGISTERED[name] = Recipe(kind, policy.keywords, is_registered=True)
    return name


def _is_plain(value: object) -> bool:
    is_word = isinstance(value, (int, float, str)) and re.fullmatch(r"[\w.+-]+", str(value))
    return bool(is_word) and _value(str(value)) == value


def _stand_in_for(value: object) -> str:
    """A word for a parameter that a name cannot hold."""
    return f"{type(value).__name__}{zlib.crc32(repr(value).encode()):08x}"


def _value(text: str) -> Any:
    """A parameter as a Python literal, such as a number, or else as the text itself."""
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text


def _find(name: str) -> object:
    if name in _REGISTERED:
        return _REGISTERED[name].kind
    if known := POLICIES.get(name.lower()):
        return known
    if name.endswith(".py"):
        raise ValueError(f'"{name}" names no class; write {name}:Class')
    if ":" not in name and "." not in name:
        near = difflib.get_close_matches(name.lower(), POLICIES, 1)
        advice = (
            f"did you mean {near[0]}?" if near else f"use {', '.join(POLICIES)} or FILE.py:Class"
        )
        raise ValueError(f'"{name}" is no policy; {advice}')
    file, _, attribute = name.rpartition(":")
    try:
        if file.endswith(".py"):
            return attrgetter(attribute)(load_file(Path(file)))
        return pkgutil.resolve_name(name)
    except OSError as error:
        raise ValueError(f'cannot import "{name}": {error.filename}: {error.strerror}') from error
    except (Exception, SystemExit) as error:  # A user's module can fail in any way.
        hint = "; is it on PYTHONPATH?" if isinstance(error, ModuleNotFoundError) else ""
        raise ValueError(
            f'cannot import "{name}": {type(error).__name__}: {error}{hint}'
        ) from error


def _checked(found: object, name: str) -> type[Policy]:
    if not (inspect.isclass(found) and issubclass(found, Policy)):
        raise ValueError(f'"{name}" is not a subclass of densecast.Policy')
    if missing := sorted(found.__abstractmethods__):
        raise ValueError(
            f'"{name}" lacks the method{"s" * (len(missing) > 1)} {" and ".join(missing)}'
        )
    return found


def _check_parameters(kind: type[Policy], name: str, given: Mapping[str, str]) -> None:
    own = _parameters(kind)
    for key in given:
        if key in SETTINGS:
            raise ValueError(f'{key} is an admission setting, so give it apart from "{name}"')
        if key not in own:
            advice = f"it has {', '.join(own)}" if own else "it has none"
            raise ValueError(f'"{name}" has no parameter {key}; {advice}')
    for key in own:
        if key not in given and _keywords(kind)[key]:
            raise ValueError(f'"{name}" needs a parameter; write {name}:{key}=VALUE')


def _parameters(kind: type[Policy]) -> list[str]:
    return [key for key in _keywords(kind) if key not in SETTINGS]


@cache
def _keywords(kind: type[Policy]) -> dict[str, bool]:
    """The constructor's arguments after the graph and the source, and whether each is required.

    A constructor with `**kwargs` is taken to pass them on to that of its base class.
    """
    keywords: dict[str, bool] = {}
    constructors = [
        vars(base)["__init__"] for base in kind.__mro__[:-1] if "__init__" in vars(base)
    ]
    for constructor in constructors:
        arguments = list(inspect.signature(constructor).parameters.values())
        for place, each in enumerate(arguments):
            if each.kind is each.KEYWORD_ONLY or (
                place > 2 and each.kind is each.POSITIONAL_OR_KEYWORD
            ):
                required = each.default is each.empty and constructor is constructors[0]
                keywords.setdefault(each.name, required)
        if not any(each.kind is each.VAR_KEYWORD for each in arguments):
            break
    return keywords
