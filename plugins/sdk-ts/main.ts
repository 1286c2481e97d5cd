// The component's exports, in terms of what plugin.ts has defined.

import "./globals";
import "plugin";
import type { Message } from "./penstock";
import { type Definition, registered, type TypeName } from "./registered";
import { characters, decode, encode, Reject } from "./text";
import { trap } from "./trap";

/** The size at which a call hands over its output. */
const OUTPUT_BYTES = 4 << 20;
const FORMATS = { boolean: "b", integer: "l", bigint: "l", float: "g", text: "u", bytes: "z" };

interface Column {
  length: number;
  validity: Uint8Array;
  offsets: ArrayLike<number>;
  values: Uint8Array;
}

interface Request {
  function: string;
  arguments: { name: string; value: Uint8Array | null }[];
  sideColumns: { name: string }[];
}

interface Frames {
  data: Uint8Array;
  ends: ArrayLike<number>;
  side: Column[];
}

const bit = (bits: Uint8Array, row: number): boolean => ((bits[row >> 3] >> (row & 7)) & 1) === 1;

function exact(value: bigint): number {
  if (!Number.isSafeInteger(Number(value)))
    throw new Reject(`${value} is too large for the type integer; bigint holds it`);
  return Number(value);
}

/** A column with one value has it in every row. */
function valueAt(column: Column, index: number, type: TypeName): unknown {
  const { length, validity, offsets, values } = column;
  const row = length === 1 ? 0 : index;
  if (validity.length > 0 && !bit(validity, row)) return null;
  if (type === "boolean") return bit(values, row);
  if (type === "text" || type === "bytes") {
    const bytes = values.subarray(offsets[row], offsets[row + 1]);
    return type === "text" ? decode(bytes) : bytes;
  }
  const view = new DataView(values.buffer, values.byteOffset + 8 * row);
  if (type === "float") return view.getFloat64(0, true);
  return type === "bigint" ? view.getBigInt64(0, true) : exact(view.getBigInt64(0, true));
}

/** It reads its parts only when they are asked for. */
class InputMessage implements Message {
  constructor(
    readonly value: Uint8Array,
    private readonly side: Record<string, Column>,
    private readonly row: number,
  ) {}

  private part<T>(name: string, type: TypeName): T | null {
    return name in this.side ? (valueAt(this.side[name], this.row, type) as T | null) : null;
  }

  get text(): string {
    return decode(this.value);
  }

  get key(): Uint8Array | null {
    return this.part("key", "bytes");
  }

  get timestamp(): Date | null {
    const micros = this.part<bigint>("timestamp", "bigint");
    return micros === null ? null : new Date(Number(micros / 1000n));
  }

  get headers(): [string, Uint8Array | null][] {
    let rest = this.part<Uint8Array>("raw-headers", "bytes") ?? new Uint8Array();
    const take = (): Uint8Array | null => {
      const length = new DataView(rest.buffer, rest.byteOffset).getInt32(0, true);
      const part = length < 0 ? null : rest.subarray(4, 4 + length);
      rest = rest.subarray(4 + Math.max(length, 0));
      return part;
    };
    const all: [string, Uint8Array | null][] = [];
    while (rest.length > 0) all.push([decode(take() ?? new Uint8Array()), take()]);
    return all;
  }

  header(name: string): Uint8Array | null {
    return this.headers.findLast(([own]) => own === name)?.[1] ?? null;
  }
}

/** The values of one call, each with the input that it came from. */
class Output {
  private readonly parts: (Uint8Array | null)[] = [];
  private size = 0;
  readonly ends: number[] = [];
  readonly sources: object[] = [];
  readonly rejects: object[] = [];
  readonly progress = { consumed: 0, more: false };

  /** Takes so many inputs, or as many as there is room for. `refuse` is told of each that is bad. */
  constructor(
    count: number,
    take: (index: number) => (Uint8Array | null)[],
    refuse?: (reason: string) => never,
  ) {
    for (let start = 0; start < count && this.size < OUTPUT_BYTES; start++) {
      const source = { start, end: ++this.progress.consumed };
      try {
        for (const part of take(start)) {
          this.size += part?.length ?? 0;
          this.parts.push(part);
          this.ends.push(this.size);
          this.sources.push(source);
        }
      } catch (error) {
        if (!(error instanceof Reject || error instanceof SyntaxError)) trap(error);
        refuse?.(error.message);
        this.rejects.push({ source, reason: error.message.toWellFormed(), data: null });
      }
    }
    this.progress.more = this.progress.consumed < count;
  }

  private data(): Uint8Array {
    const data = new Uint8Array(this.size);
    this.parts.forEach((part, index) => {
      if (part !== null) data.set(part, this.ends[index] - part.length);
    });
    return data;
  }

  asMessages(): object {
    const { ends, sources, rejects, progress } = this;
    return {
      data: this.data(),
      ends,
      sources,
      nulls: [],
      rejects,
      warnings: [],
      progress,
      properties: [],
    };
  }

  asRows(): object {
    const { parts, ends, sources, rejects, progress } = this;
    const validity = new Uint8Array((parts.length + 7) >> 3);
    parts.forEach((part, row) => {
      if (part !== null) validity[row >> 3] |= 1 << (row & 7);
    });
    const column = {
      format: "z",
      length: parts.length,
      validity,
      offsets: [0].concat(ends),
      values: this.data(),
      children: [],
    };
    return { columns: [column], sources, rejects, warnings: [], progress, properties: [] };
  }
}

/** What a body has returned, as a list. */
function several(given: unknown): unknown[] {
  if (given === null || given === undefined) return [];
  const isList =
    typeof given === "object" && Symbol.iterator in given && !(given instanceof Uint8Array);
  return isList ? [...(given as Iterable<unknown>)] : [given];
}

const toBytes = (value: unknown): Uint8Array =>
  value instanceof Uint8Array ? value : encode(String(value));

/** JSON has no form for these, or would write null. */
function replacer(_: string, value: unknown): unknown {
  if (value instanceof Uint8Array) return { $bytes: characters(value) };
  if (value instanceof Map) return Object.fromEntries(value);
  if (value instanceof Set) return [...value];
  return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))
    ? String(value)
    : value;
}

function readParameter(value: Uint8Array, type: TypeName): unknown {
  if (type === "bytes") return value;
  const text = decode(value);
  if (type === "integer" || type === "bigint")
    return type === "bigint" ? BigInt(text) : exact(BigInt(text));
  return { boolean: text === "true", float: Number(text.replace("inf", "Infinity")), text }[type];
}

class Opened {
  readonly definition: Definition;
  readonly parameters: Record<string, unknown> = {};
  private readonly sideNames: string[];

  constructor(request: Request) {
    this.definition = registered.definitions.get(request.function) as Definition;
    this.sideNames = request.sideColumns.map((column) => column.name);
    for (const [name, { type, optional }] of Object.entries(this.definition.parameters ?? {})) {
      const value =
        request.arguments.find((given) => given.name === name.toLowerCase())?.value ?? null;
      try {
        if (value === null && !optional) throw new Reject("it must not be NULL");
        this.parameters[name] = value && readParameter(value, type);
      } catch (error) {
        throw { kind: "parameter", message: `${name}: ${(error as Error).message}` };
      }
    }
  }

  eachMessage({ data, ends, side }: Frames, write: (given: unknown) => Uint8Array): Output {
    const columns = Object.fromEntries(this.sideNames.map((name, index) => [name, side[index]]));
    return new Output(ends.length, (index) => {
      const message = new InputMessage(
        data.subarray(ends[index - 1] ?? 0, ends[index]),
        columns,
        index,
      );
      return several(this.definition.body(message, this.parameters)).map(write);
    });
  }
}

class FilterInstance extends Opened {
  static open = (request: Request): FilterInstance => new FilterInstance(request);

  process(input: Frames): object {
    return this.eachMessage(input, toBytes).asMessages();
  }
}

class ParserInstance extends Opened {
  static open = (request: Request): ParserInstance => new ParserInstance(request);

  process(input: Frames): object {
    return this.eachMessage(input, (row) => encode(JSON.stringify(row, replacer))).asRows();
  }
}

class FunctionInstance extends Opened {
  static open(request: Request): [FunctionInstance, object] {
    const instance = new FunctionInstance(request);
    const { name, result = "text" } = instance.definition;
    return [instance, { columns: [field([name, result])], properties: [] }];
  }

  call(length: number, columns: Column[]): object {
    const { kind, body } = this.definition;
    const slots = Object.entries(this.definition.arguments ?? {});
    const take = (index: number): (Uint8Array | null)[] => {
      const row = slots.map(([name, type], place) => [name, valueAt(columns[place], index, type)]);
      const given = row.some(([, value]) => value === null)
        ? null
        : body(Object.fromEntries(row), this.parameters);
      return (kind === "table" ? several(given) : [given]).map((value) =>
        (value ?? null) === null ? null : toBytes(value),
      );
    };
    const refuse = (message: string): never => {
      throw { kind: "input", message: message.toWellFormed() };
    };
    return new Output(length, take, refuse).asRows();
  }
}

function field([name, type]: [string, TypeName]): object {
  return { name, format: FORMATS[type], children: [], properties: [] };
}

function properties(values: Record<string, unknown>): { name: string; value: string }[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value ? [{ name, value: String(value) }] : [],
  );
}

function describeFunction(definition: Definition): object {
  const { name, kind, summary = "", state, framing, columns, readsKeys } = definition;
  const required = properties({ state, framing, objects: kind === "parser" });
  const ofStage = properties({
    input: "messages",
    output: kind === "filter" && "messages",
    stateless: true,
    "optional-side-columns": "key,timestamp,raw-headers",
    columns,
    keys: readsKeys && "any",
  });
  const parameters = Object.entries(definition.parameters ?? {}).map(([own, parameter]) => ({
    name: own.toLowerCase(),
    format: FORMATS[parameter.type],
    required: parameter.default === undefined && !parameter.optional,
    default: parameter.default === undefined ? null : toBytes(parameter.default),
    summary: parameter.summary ?? "",
    properties: properties({ secret: parameter.secret }),
  }));
  return {
    name,
    kind,
    summary,
    parameters,
    arguments: Object.entries(definition.arguments ?? {}).map(field),
    requires: required.map((property) => property.name),
    properties: definition.result ? [] : [...required, ...ofStage],
  };
}

export const describe = {
  describe: (): object => ({
    name: registered.name,
    version: registered.version,
    functions: [...registered.definitions.values()].map(describeFunction),
    properties: [],
  }),
};
export const filter = { Instance: FilterInstance };
export const parser = { Instance: ParserInstance };
const functions = { Instance: FunctionInstance };

export { functions as function };
