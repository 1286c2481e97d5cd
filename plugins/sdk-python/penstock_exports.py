"""The component's exports, in terms of what plugin.py has defined with the penstock module."""

import functools
import inspect
import itertools
import os
import struct
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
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
    if value is None or isinstance(value, bytes):
        return value
    return str(value).lower().encode() if isinstance(value, bool) else str(value).encode()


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

    def process(self, input: types.Frames) -> types.Rows:
        names = [column.name.lower() for column in self.columns]
        rows, sources, rejects, unmatched = [], [], [], 0
        with guard():
            for source, message in messages(input):
                try:
                    given = self.body(message)
                    if given is None:
                        continue
                    row = {name.lower(): value for name, value in given.items()}
                    rows.append([to_bytes(row.get(name)) for name in names])
                except ValueError as error:
                    rejects.append(types.Reject(source, str(error), None))
                    continue
                sources.append(source)
                unmatched += row.keys().isdisjoint(names)
        # As bytes, so that the host rejects the one row whose text is not UTF-8.
        columns = [pack([row[index] for row in rows], "z") for index in range(len(names))]
        example = "a message set none of the table's columns"
        warnings = [types.Warning("no-column", "", unmatched, example)] if unmatched else []
        progress = types.Progress(len(input.ends), False)
        return types.Rows(columns, sources, rejects, warnings, progress, [])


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
