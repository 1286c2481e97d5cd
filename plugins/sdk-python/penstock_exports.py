"""The component's exports, in terms of what plugin.py has defined with the penstock module."""

import dataclasses
import datetime
import decimal
import enum
import functools
import inspect
import itertools
import json
import numbers
import os
import re
import struct
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Literal, Self

from componentize_py_types import Err
from penstock_imports import import_plugin
from wit_world import exports
from wit_world.exports import describe, filter, function, parser, rewriter
from wit_world.imports import host, state, tables, types

import penstock

import_plugin()

# The size at which a call hands over its output.
OUTPUT_BYTES = 4 << 20

JSON_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")

EPOCH = datetime.datetime.fromtimestamp(0, datetime.UTC)

READERS: dict[str, Callable[[bytes], object]] = {
    "b": lambda text: text == b"true",
    "l": int,
    "g": float,
    "u": bytes.decode,
    "z": bytes,
}


@contextmanager
def guard() -> Iterator[None]:
    """Makes an error of a ValueError, and of anything else a trap that shows its traceback."""
    try:
        yield
    except ValueError as error:
        failure = types.Error("input", str(error))
    except BaseException as error:  # noqa: BLE001
        frames = reversed(traceback.extract_tb(error.__traceback__))
        own = [frame for frame in frames if frame.filename not in (__file__, "contextlib.py")]
        places = [
            f"\n  in {frame.name}, {os.path.basename(frame.filename)}:{frame.lineno}"
            for frame in own
        ]
        host.log("panic", f"{type(error).__name__}: {error}{''.join(places[:8])}")
        os._exit(1)
    else:
        return
    raise Err(failure)


def to_bytes(value: object) -> bytes | None:
    """The text that the host converts to a column's type. A collection is JSON."""
    if isinstance(value, enum.Enum):
        return to_bytes(value.value)
    if value is None:
        return None
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, bool):
        return b"true" if value else b"false"
    if isinstance(value, datetime.timedelta):
        sign, length = ("-", -value) if value.days < 0 else ("", value)
        seconds = f"{length.seconds}.{length.microseconds:06}"
        return f"{sign}{length.days} days {sign}{seconds} seconds".encode()
    if is_collection(value):
        return to_json(value).encode()
    if type(value).__str__ is object.__str__ and not isinstance(value, numbers.Number):
        raise TypeError(f"the type {type(value).__name__} has no text that a column could hold")
    return str(value).encode()


def is_collection(value: object) -> bool:
    if isinstance(value, str | bytes | bytearray | memoryview):
        return False
    return isinstance(value, Mapping | Sequence | AbstractSet) or dataclasses.is_dataclass(value)


def to_json(value: Any) -> str:
    """Unlike json.dumps, it writes a Decimal with all its digits."""
    if isinstance(value, enum.Enum):
        return to_json(value.value)
    if dataclasses.is_dataclass(value):
        return to_json({each.name: getattr(value, each.name) for each in dataclasses.fields(value)})
    if isinstance(value, Mapping):
        members = (f"{to_json(to_text(key))}:{to_json(each)}" for key, each in value.items())
        return "{" + ",".join(members) + "}"
    if is_collection(value):
        return "[" + ",".join(map(to_json, value)) + "]"
    text = to_text(value)
    is_bare = value is None or isinstance(value, bool)
    # JSON has no number for NaN or infinity, so those are strings.
    if is_bare or (isinstance(value, numbers.Number) and JSON_NUMBER.fullmatch(text)):
        return text
    return json.dumps(text, ensure_ascii=False)


def to_text(value: object) -> str:
    text = to_bytes(value)
    return "null" if text is None else text.decode()


def to_object(row: penstock.Row) -> bytes:
    """A parser's row as the WIT's `objects` describes it."""

    def member(value: object) -> str:
        is_bytes = isinstance(value, bytes | bytearray | memoryview)
        return to_json({"$bytes": as_text(value)} if is_bytes else value)

    def as_text(value: Any) -> str:
        return bytes(value).decode("latin-1")

    members = (f"{to_json(to_text(name))}:{member(value)}" for name, value in row.items())
    return ("{" + ",".join(members) + "}").encode()


def flag(name: str) -> types.Property:
    return types.Property(name, "true")


def bind(name: str, arguments: list[types.Argument]) -> Callable[..., Any]:
    definition = penstock.LIBRARY.definitions[name]
    given = {argument.name: argument.value for argument in arguments}
    values = {}
    for slot in definition.parameters:
        value = given.get(slot.name.lower())
        if value is not None:
            values[slot.name] = READERS[slot.format](value)
        elif slot.default is not None:
            raise Err(types.Error("parameter", f"{slot.name} must not be NULL"))
    return functools.partial(definition.body, **values)


class Context:
    """A penstock.Context, which reads each part only when it is asked for."""

    def __init__(self, side: dict[str, types.Array], row: int) -> None:
        self.side, self.row = side, row

    def part(self, name: str) -> bytes | None:
        array, row = self.side.get(name), self.row
        if array is None or (array.validity and not array.validity[row // 8] >> row % 8 & 1):
            return None
        start, end = array.offsets[row : row + 2] or (8 * row, 8 * row + 8)
        return array.values[start:end]

    @property
    def key(self) -> bytes | None:
        return self.part("key")

    @property
    def timestamp(self) -> datetime.datetime | None:
        bits = self.part("timestamp")
        if bits is None:
            return None
        return EPOCH + datetime.timedelta(microseconds=struct.unpack("<q", bits)[0])

    @property
    def headers(self) -> list[tuple[str, bytes | None]]:
        raw, at, parts = self.part("raw-headers") or b"", 0, []
        while at < len(raw):
            (length,) = struct.unpack_from("<i", raw, at)
            parts.append(None if length < 0 else raw[at + 4 : at + 4 + length])
            at += 4 + max(length, 0)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return [((name or b"").decode(), value) for name, value in pairs]

    def header(self, name: str) -> bytes | None:
        return dict(self.headers).get(name)

    def log(self, level: Literal["debug", "info", "warn"], message: str) -> None:
        host.log(level, message)

    def get(self, key: bytes) -> bytes | None:
        return state.get(key)

    def set(self, key: bytes, value: bytes | None) -> None:
        state.set(key, value)

    def first(self, start: bytes) -> tuple[bytes, bytes] | None:
        return state.first(start)

    def find(self, table: str, column: str, key: object) -> dict[str, Any] | None:
        (row,) = tables.find(table, column, [to_text(key)])
        found: dict[str, Any] | None = json.loads(row or "null", parse_float=decimal.Decimal)
        return found


def pack(values: Sequence[bytes | None], format: str) -> types.Array:
    bits = "".join("0" if value is None else "1" for value in reversed(values))
    validity = int(bits, 2).to_bytes((len(values) + 7) // 8, "little") if "0" in bits else b""
    present = [value or b"" for value in values]
    offsets = [0, *itertools.accumulate(map(len, present))]
    return types.Array(format, len(values), validity, offsets, b"".join(present), [])


def unpack(array: types.Array, length: int) -> list[object]:
    def bit(bits: bytes, row: int) -> bool:
        return bool(bits[row // 8] >> row % 8 & 1)

    values: list[Any]
    if array.format == "b":
        values = [bit(array.values, row) for row in range(array.length)]
    elif array.format in ("l", "g"):
        code = "q" if array.format == "l" else "d"
        values = list(struct.unpack_from(f"<{array.length}{code}", array.values))
    else:
        read = READERS[array.format]
        values = [read(array.values[start:end]) for start, end in itertools.pairwise(array.offsets)]
    if array.validity:
        values = [value if bit(array.validity, row) else None for row, value in enumerate(values)]
    return values * length if array.length == 1 else values


def describe_function(definition: penstock.Definition) -> describe.Description:
    own = dict(definition.properties)
    if definition.kind == "filter":
        own["output"] = "messages"
    if own and definition.takes_context:
        own["optional-side-columns"] = "key,timestamp,raw-headers"
    properties = [types.Property(name, value) for name, value in own.items()]
    requires = [name for name in own if name in ("state", "framing", "objects")]
    summary = (inspect.getdoc(definition.body) or "").split("\n\n")[0].replace("\n", " ")
    parameters = [describe_parameter(slot) for slot in definition.parameters]
    arguments = [types.Field(slot.name, slot.format, [], []) for slot in definition.arguments]
    return describe.Description(
        definition.name, definition.kind, summary, parameters, arguments, requires, properties
    )


def describe_parameter(slot: penstock.Slot) -> describe.Parameter:
    required = slot.default is inspect.Parameter.empty
    default = None if required else to_bytes(slot.default)
    properties = [flag("secret")] if slot.is_secret else []
    return describe.Parameter(
        slot.name.lower(), slot.format, required, default, slot.summary, properties
    )


class Describe(exports.Describe):
    def describe(self) -> describe.Library:
        library = penstock.LIBRARY
        functions = [describe_function(each) for each in library.definitions.values()]
        return describe.Library(library.name, library.version, functions, [])


class Opened:
    def __init__(self, request: types.OpenRequest) -> None:
        self.definition = penstock.LIBRARY.definitions[request.function]
        self.body = bind(request.function, request.arguments)
        self.side_names = [column.name for column in request.side_columns]

    def several(self, given: Any, kind: Any, wanted: str) -> list[Any]:
        """What a body has returned, as a list of things of one kind."""
        if given is None or isinstance(given, kind):
            return [] if given is None else [given]
        is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        outputs = list(given) if is_list else [given]
        for output in outputs:
            if not isinstance(output, kind):
                code = self.definition.body.__code__
                place = f"{os.path.basename(code.co_filename)}:{code.co_firstlineno}"
                cause = f"it returns {type(output).__name__}, not {wanted}"
                raise TypeError(f"{cause}\n  in {code.co_name}, {place}")
        return outputs

    def each_message(self, input: types.Frames, write: Callable[[Any], list[bytes]]) -> types.Rows:
        """All outputs, as the one column of some rows."""
        values: list[bytes] = []
        sources, rejects, size, done = [], [], 0, 0
        side = dict(zip(self.side_names, input.side, strict=True))
        with guard():
            for start, end in itertools.pairwise([0, *input.ends]):
                if size >= OUTPUT_BYTES:
                    break
                source, message = types.Span(done, done + 1), input.data[start:end]
                try:
                    if self.definition.takes_context:
                        outputs = write(self.body(message, Context(side, done)))
                    else:
                        outputs = write(self.body(message))
                except ValueError as error:
                    outputs = []
                    rejects.append(types.Reject(source, str(error), None))
                for output in outputs:
                    values.append(output)
                    sources.append(source)
                    size += len(output)
                done += 1
        progress = types.Progress(done, done < len(input.ends))
        return types.Rows([pack(values, "z")], sources, rejects, [], progress, [])


class FilterInstance(Opened, filter.Instance):
    @classmethod
    def open(cls, request: types.OpenRequest) -> Self:
        return cls(request)

    def process(self, input: types.Frames) -> filter.Filtered:
        kind = bytes | bytearray
        rows = self.each_message(input, lambda given: self.several(given, kind, "bytes"))
        data, ends = rows.columns[0].values, rows.columns[0].offsets[1:]
        return filter.Filtered(data, ends, rows.sources, [], rows.rejects, [], rows.progress, [])


class ParserInstance(Opened, parser.Instance):
    @classmethod
    def open(cls, request: types.OpenRequest) -> Self:
        return cls(request)

    def process(self, input: types.Frames) -> types.Rows:
        def write(given: object) -> list[bytes]:
            return [to_object(row) for row in self.several(given, Mapping, "a dict")]

        return self.each_message(input, write)


class FunctionInstance(Opened, function.Instance):
    is_table = False

    @classmethod
    def open(cls, request: types.OpenRequest) -> tuple[Self, function.Binding]:
        instance, definition = cls(request), penstock.LIBRARY.definitions[request.function]
        instance.is_table = definition.kind == "table"
        result = definition.result
        columns = [types.Field(result.name, result.format, [], [])] if result else []
        return instance, function.Binding(columns, [])

    def call(self, length: int, arguments: list[types.Array]) -> types.Rows:
        values: list[bytes | None] = []
        sources, size, done = [], 0, 0
        with guard():
            columns = [unpack(array, length) for array in arguments]
            while done < length and size < OUTPUT_BYTES:
                row = [column[done] for column in columns]
                given = None if None in row else self.body(*row)
                for value in map(to_bytes, (given or []) if self.is_table else [given]):
                    values.append(value)
                    sources.append(types.Span(done, done + 1))
                    size += len(value or b"")
                done += 1
        progress = types.Progress(done, done < length)
        return types.Rows([pack(values, "z")], sources, [], [], progress, [])


class Rewriter(exports.Rewriter):
    def rewrite(self, scan: rewriter.Scan) -> rewriter.Rewritten:
        body = bind(scan.function, scan.arguments)
        wanted = [scan.remote_columns[column].name for column in scan.wanted]
        with guard():
            sql = body(penstock.Scan(scan.query, scan.dialect, wanted, scan.predicates))
        return rewriter.Rewritten(sql, scan.wanted, [])


class Filter(exports.Filter):
    pass


class Parser(exports.Parser):
    pass


class Function(exports.Function):
    pass


# componentize-py looks for the class of each resource in a module named after its interface.
for interface, resource in [
    ("filter", FilterInstance),
    ("parser", ParserInstance),
    ("function", FunctionInstance),
]:
    sys.modules[interface] = ModuleType(interface)
    vars(sys.modules[interface])["Instance"] = resource
