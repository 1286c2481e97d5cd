"""Write a Penstock plugin as plain functions, each of which sees one message or one row.

Keyword-only arguments are the function's parameters in SQL. Their annotations give the types:
bool, int, float, str or bytes, perhaps with `| None`. `Annotated[str, "a summary", SECRET]` adds
a summary and keeps the value out of errors. A filter or a parser with a second positional argument
gets the message's Context there.

A ValueError rejects the message, or fails a function's statement. Any other exception is a trap.
No call may depend on an earlier one, but through the Context's state. Import modules at the top:
none can be loaded later.
"""

import datetime
import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar

SECRET = object()

FORMATS: dict[type, str] = {bool: "b", int: "l", float: "g", str: "u", bytes: "z"}

Row = Mapping[str, object]
# How a file is cut into messages: at its lines, into one, or by the length before each.
Framing = Literal["lines", "file", "u8", "u16be", "u16le", "u32be", "u32le", "varint"]

Filter = TypeVar("Filter", bound=Callable[..., bytes | Iterable[bytes] | None])
Parser = TypeVar("Parser", bound=Callable[..., Row | Iterable[Row] | None])
Scalar = TypeVar("Scalar", bound=Callable[..., object])
Table = TypeVar("Table", bound=Callable[..., Iterable[object]])
Rewriter = TypeVar("Rewriter", bound=Callable[..., str])


class Context(Protocol):
    """What is known of a message beside its bytes. One from a file has no key, time or headers."""

    @property
    def key(self) -> bytes | None: ...

    @property
    def timestamp(self) -> datetime.datetime | None: ...

    @property
    def headers(self) -> list[tuple[str, bytes | None]]: ...

    def header(self, name: str) -> bytes | None:
        """The last value of the header with this name."""

    def log(self, level: Literal["debug", "info", "warn"], message: str) -> None:
        """Tells the user something. What is printed is logged as "info"."""

    def get(self, key: bytes) -> bytes | None:
        """The value of a key in the plugin's state, which takes `state=True`."""

    def set(self, key: bytes, value: bytes | None) -> None:
        """None removes the key. The change commits with the load's rows."""

    def first(self, start: bytes) -> tuple[bytes, bytes] | None:
        """The first key of the state from `start` on, in the order of their bytes."""

    def find(self, table: str, column: str, key: object) -> dict[str, Any] | None:
        """The row that has a key in a column. A parameter must grant the table as TABLE('name')."""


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
    takes_context: bool = False
    # Those of the WIT's `description`.
    properties: dict[str, str] = field(default_factory=dict)


@dataclass
class Library:
    name: str = "plugin"
    version: str = ""
    definitions: dict[str, Definition] = field(default_factory=dict)


LIBRARY = Library()


def library(name: str, version: str) -> None:
    LIBRARY.name, LIBRARY.version = name, version


def filter(
    name: str, *, state: bool = False, framing: Framing = "lines"
) -> Callable[[Filter], Filter]:
    """It takes a message, and returns one, several, or None to drop it."""
    return lambda body: _define(name, "filter", body, _stage(state, framing))


def parser(
    name: str,
    *,
    state: bool = False,
    framing: Framing = "lines",
    columns: str = "",
    reads_keys: bool = False,
) -> Callable[[Parser], Parser]:
    """It takes a message, and returns a row of values by column name, several, or None.

    A dict, list, tuple, set or dataclass is stored as JSON. A row that sets no column is a reject.
    `columns` are those of a table that is made for it, as in CREATE TABLE. With `reads_keys`, it
    also reads the key of each tombstone in an upsert.
    """
    own = {"objects": "true", "columns": columns, "keys": "any" if reads_keys else ""}
    return lambda body: _define(name, "parser", body, _stage(state, framing) | own)


def scalar(name: str) -> Callable[[Scalar], Scalar]:
    """It takes a row's arguments, none of them NULL, and returns one value."""
    return lambda body: _define(name, "scalar", body)


def table(name: str) -> Callable[[Table], Table]:
    """Like a scalar function, but it yields a value for each row that it makes."""
    return lambda body: _define(name, "table", body)


def rewriter(name: str) -> Callable[[Rewriter], Rewriter]:
    """It takes a Scan, and returns SQL that gives the wanted columns in order."""
    return lambda body: _define(name, "rewriter", body)


def _stage(state: bool, framing: Framing) -> dict[str, str]:
    own = {"state": "true" if state else "", "framing": "" if framing == "lines" else framing}
    return {"input": "messages", "stateless": "true"} | own


def _define(
    name: str, kind: str, body: Scalar, properties: Mapping[str, str] | None = None
) -> Scalar:
    hints = typing.get_type_hints(body, include_extras=True)
    is_function = kind in ("scalar", "table")
    definition = Definition(name, kind, body, [], [], None)
    definition.properties = {key: value for key, value in (properties or {}).items() if value}
    slots = inspect.signature(body).parameters.values()
    positional = [each for each in slots if each.kind != each.KEYWORD_ONLY]
    definition.takes_context = len(positional) > 1 and positional[1].default is positional[1].empty
    for each in slots:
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
