"""The component's exports, in terms of what plugin.py has defined with the penstock module."""

import dataclasses
import datetime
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
from collections.abc import Callable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Self

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import describe, filter, function, parser, rewriter
from wit_world.imports import host, types

import penstock

__import__("plugin")

# The size at which a call hands over its output.
OUTPUT_BYTES = 4 << 20

JSON_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")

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


def to_cell(value: object, column: types.Field) -> bytes | None:
    if column.format.startswith("t") and isinstance(value, numbers.Number):
        raise ValueError(f'column "{column.name}": the number {value} is no date, time or interval')
    return to_bytes(value)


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


def messages(frames: types.Frames) -> Iterator[tuple[types.Span, bytes]]:
    for index, (start, end) in enumerate(itertools.pairwise([0, *frames.ends])):
        yield types.Span(index, index + 1), frames.data[start:end]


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
    properties = []
    if definition.kind in ("filter", "parser"):
        properties = [types.Property("input", "messages"), flag("stateless")]
    if definition.kind == "filter":
        properties.append(types.Property("output", "messages"))
    summary = (inspect.getdoc(definition.body) or "").split("\n\n")[0].replace("\n", " ")
    parameters = [describe_parameter(slot) for slot in definition.parameters]
    arguments = [types.Field(slot.name, slot.format, [], []) for slot in definition.arguments]
    return describe.Description(
        definition.name, definition.kind, summary, parameters, arguments, [], properties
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
        self.body = bind(request.function, request.arguments)
        self.columns = request.columns


class FilterInstance(Opened, filter.Instance):
    @classmethod
    def open(cls, request: types.OpenRequest) -> Self:
        return cls(request)

    def process(self, input: types.Frames) -> filter.Filtered:
        data, ends, sources, rejects, done = bytearray(), [], [], [], 0
        with guard():
            for source, message in messages(input):
                if len(data) >= OUTPUT_BYTES:
                    break
                done += 1
                try:
                    given = self.body(message)
                    outputs = [given] if isinstance(given, bytes) else list(given or [])
                except ValueError as error:
                    rejects.append(types.Reject(source, str(error), None))
                    continue
                for output in outputs:
                    data += output
                    ends.append(len(data))
                    sources.append(source)
        progress = types.Progress(done, done < len(input.ends))
        return filter.Filtered(bytes(data), ends, sources, [], rejects, [], progress, [])


class ParserInstance(Opened, parser.Instance):
    @classmethod
    def open(cls, request: types.OpenRequest) -> Self:
        return cls(request)

    def __init__(self, request: types.OpenRequest) -> None:
        super().__init__(request)
        self.names = [
            next((each.value for each in column.properties if each.name == "field"), column.name)
            for column in self.columns
        ]
        self.exact_names = set(self.names)

    def row(self, given: Mapping[str, object]) -> list[bytes | None]:
        """A column takes the key of its very name, or else that name in another case."""
        others = [key for key in given if key not in self.exact_names]
        keys: list[str | None] = []
        for name in self.names:
            alike = [name] if name in given else [it for it in others if it.lower() == name.lower()]
            if len(alike) > 1:
                raise ValueError(f'column "{name}" is set twice, as {alike[0]} and as {alike[1]}')
            keys.append(alike[0] if alike else None)
        if all(key is None for key in keys):
            raise ValueError("the message sets none of the table's columns")
        pairs = zip(keys, self.columns, strict=True)
        return [None if key is None else to_cell(given[key], column) for key, column in pairs]

    def process(self, input: types.Frames) -> types.Rows:
        rows, sources, rejects = [], [], []
        with guard():
            for source, message in messages(input):
                try:
                    given = self.body(message)
                    if given is None:
                        continue
                    rows.append(self.row(given))
                except ValueError as error:
                    rejects.append(types.Reject(source, str(error), None))
                    continue
                sources.append(source)
        # As bytes, so that the host rejects the one row whose text is not UTF-8.
        columns = [pack([row[index] for row in rows], "z") for index in range(len(self.names))]
        progress = types.Progress(len(input.ends), False)
        return types.Rows(columns, sources, rejects, [], progress, [])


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
