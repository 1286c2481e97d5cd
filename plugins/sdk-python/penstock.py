"""Write a Penstock plugin as plain functions, each of which sees one message or one row.

Keyword-only arguments are the function's parameters in SQL. Their annotations give the types:
bool, int, float, str or bytes, perhaps with `| None`. `Annotated[str, "a summary", SECRET]` adds
a summary and keeps the value out of errors.

A ValueError rejects the message, or fails a function's statement. Any other exception is a trap.
No call may depend on an earlier one. Import modules at the top: none can be loaded later.
"""

import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

SECRET = object()

FORMATS: dict[type, str] = {bool: "b", int: "l", float: "g", str: "u", bytes: "z"}

Filter = TypeVar("Filter", bound=Callable[..., bytes | Iterable[bytes] | None])
Parser = TypeVar("Parser", bound=Callable[..., Mapping[str, object] | None])
Scalar = TypeVar("Scalar", bound=Callable[..., object])
Table = TypeVar("Table", bound=Callable[..., Iterable[object]])
Rewriter = TypeVar("Rewriter", bound=Callable[..., str])


@dataclass
class Scan:
    """What a rewriter is asked about. The WIT's `node` describes the predicates."""

    query: str
    dialect: str
    wanted: list[str]
    predicates: list[Any] = field(default_factory=list)


@dataclass
class Slot:
    """A parameter, a positional argument or a result."""

    name: str
    format: str
    summary: str = ""
    is_secret: bool = False
    default: object = inspect.Parameter.empty


@dataclass
class Definition:
    name: str
    kind: str
    body: Callable[..., Any]
    parameters: list[Slot]
    arguments: list[Slot]
    result: Slot | None


@dataclass
class Library:
    name: str = "plugin"
    version: str = ""
    definitions: dict[str, Definition] = field(default_factory=dict)


LIBRARY = Library()


def library(name: str, version: str) -> None:
    LIBRARY.name, LIBRARY.version = name, version


def filter(name: str) -> Callable[[Filter], Filter]:
    """It takes a message, and returns one, several, or None to drop it."""
    return lambda body: _define(name, "filter", body)


def parser(name: str) -> Callable[[Parser], Parser]:
    """It takes a message, and returns values by column name, or None to drop it.

    A dict, list, tuple, set or dataclass is stored as JSON. A message that sets no column is a
    reject.
    """
    return lambda body: _define(name, "parser", body)


def scalar(name: str) -> Callable[[Scalar], Scalar]:
    """It takes a row's arguments, none of them NULL, and returns one value."""
    return lambda body: _define(name, "scalar", body)


def table(name: str) -> Callable[[Table], Table]:
    """Like a scalar function, but it yields a value for each row that it makes."""
    return lambda body: _define(name, "table", body)


def rewriter(name: str) -> Callable[[Rewriter], Rewriter]:
    """It takes a Scan, and returns SQL that gives the wanted columns in order."""
    return lambda body: _define(name, "rewriter", body)


def _define(name: str, kind: str, body: Scalar) -> Scalar:
    hints = typing.get_type_hints(body, include_extras=True)
    is_function = kind in ("scalar", "table")
    definition = Definition(name, kind, body, [], [], None)
    for each in inspect.signature(body).parameters.values():
        if each.kind == each.KEYWORD_ONLY:
            definition.parameters.append(_slot(each.name, hints.get(each.name), each.default))
        elif is_function:
            definition.arguments.append(_slot(each.name, hints.get(each.name), each.default))
    if is_function:
        definition.result = _slot(name, hints.get("return"), None)
    LIBRARY.definitions[name] = definition
    return body


def _slot(name: str, hint: Any, default: object) -> Slot:
    notes: list[object] = []
    # Unwraps Annotated[T, ...], T | None and Iterator[T].
    while parts := [part for part in typing.get_args(hint) if part is not type(None)]:
        hint, notes = parts[0], notes + parts[1:]
    if hint not in FORMATS:
        raise TypeError(f"annotate {name} as bool, int, float, str or bytes")
    summary = next((note for note in notes if isinstance(note, str)), "")
    return Slot(name, FORMATS[hint], summary, SECRET in notes, default)
