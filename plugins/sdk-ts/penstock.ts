// Write a Penstock plugin as plain functions, each of which sees one message or one row.
//
// Throwing a `Reject` rejects the message, or fails a function's statement. So does the `SyntaxError` of `JSON.parse`.
// Anything else that is thrown is a trap. No call may depend on an earlier one, but through `state`.

import host from "penstock:plugin/host@1.1.0";
import stored from "penstock:plugin/state@1.1.0";
import tables from "penstock:plugin/tables@1.1.0";
import { type Definition, registered } from "./registered";
import { decode, encode } from "./text";

export { Reject } from "./text";

/** The types of SQL that a parameter, an argument or a result can have. */
export interface Types {
  boolean: boolean;
  /** One that a `number` cannot hold exactly is an error. */
  integer: number;
  bigint: bigint;
  float: number;
  text: string;
  bytes: Uint8Array;
}

/** It is required, unless it has a default or is optional. */
export interface Parameter {
  type: keyof Types;
  summary?: string;
  default?: boolean | number | bigint | string;
  optional?: true;
  /** Keeps the value out of errors. */
  secret?: true;
}

type Parameters = Record<string, Parameter>;
type Arguments = Record<string, keyof Types>;
type Given<P extends Parameters> = {
  [Name in keyof P]: Types[P[Name]["type"]] | (P[Name] extends { optional: true } ? null : never);
};
type Row<A extends Arguments> = { [Name in keyof A]: Types[A[Name]] };

/** One, several, or none. */
type Some<T> = T | Iterable<T> | null | undefined;

export interface StageOptions<P extends Parameters> {
  summary?: string;
  parameters?: P;
  /** Lets it use `state`. */
  state?: true;
  /** How a file is cut into messages, if not at its lines: into one, or by the length before each. */
  framing?: "file" | "u8" | "u16be" | "u16le" | "u32be" | "u32le" | "varint";
}

export interface ParserOptions<P extends Parameters> extends StageOptions<P> {
  /** The columns of a table that is made for it, as in `CREATE TABLE`. */
  columns?: string;
  /** Has it also read the key of each tombstone in an upsert. */
  readsKeys?: true;
}

export interface FunctionOptions<P extends Parameters, A extends Arguments, R extends keyof Types> {
  summary?: string;
  parameters?: P;
  arguments: A;
  result: R;
}

/** One from a file has only its value. */
export interface Message {
  readonly value: Uint8Array;
  /** The value as text. One that is not UTF-8 is then rejected. */
  readonly text: string;
  readonly key: Uint8Array | null;
  readonly timestamp: Date | null;
  readonly headers: [string, Uint8Array | null][];
  /** The last value of the header with this name. */
  header(name: string): Uint8Array | null;
}

export function library(name: string, version: string): void {
  Object.assign(registered, { name, version });
}

/** It returns one message, several, or null to drop it. */
export function filter<const P extends Parameters>(
  name: string,
  options: StageOptions<P>,
  body: (message: Message, parameters: Given<P>) => Some<Uint8Array | string>,
): void {
  define(name, "filter", options, body);
}

/** It returns one row, several, or null. The host finds each value's column by its name, and converts it. */
export function parser<const P extends Parameters>(
  name: string,
  options: ParserOptions<P>,
  body: (message: Message, parameters: Given<P>) => Some<object>,
): void {
  define(name, "parser", options, body);
}

/** It takes a row's arguments, none of them NULL, and returns one value. */
export function scalar<
  const P extends Parameters,
  const A extends Arguments,
  R extends keyof Types,
>(
  name: string,
  options: FunctionOptions<P, A, R>,
  body: (row: Row<A>, parameters: Given<P>) => Types[R] | null,
): void {
  define(name, "scalar", options, body);
}

/** Like a scalar function, but it gives a value for each row that it makes. */
export function table<const P extends Parameters, const A extends Arguments, R extends keyof Types>(
  name: string,
  options: FunctionOptions<P, A, R>,
  body: (row: Row<A>, parameters: Given<P>) => Iterable<Types[R] | null>,
): void {
  define(name, "table", options, body);
}

function define(name: string, kind: Definition["kind"], options: object, body: unknown): void {
  registered.definitions.set(name, { ...options, name, kind, body } as Definition);
}

/** Tells the user something. `console` does so too. */
export function log(level: "debug" | "info" | "warn", message: string): void {
  host.log(level, message.toWellFormed());
}

const bytesOf = (value: Uint8Array | string): Uint8Array =>
  typeof value === "string" ? encode(value) : value;

/** Keys and values that commit with the load's rows. The plugin needs the option `state`. */
export const state = {
  get: (key: Uint8Array | string): Uint8Array | null => stored.get(bytesOf(key)),
  /** Null removes the key. */
  set: (key: Uint8Array | string, value: Uint8Array | string | null): void =>
    stored.set(bytesOf(key), value === null ? null : bytesOf(value)),
  /** The first key from `start` on, in the order of their bytes, with its value. */
  first: (start: Uint8Array | string): [Uint8Array, Uint8Array] | null =>
    stored.first(bytesOf(start)),
};

/** The row of a table that has a key in a column. The statement must grant the table, by giving a parameter `TABLE('name')`. */
export function find(
  table: string,
  column: string,
  key: string | number | bigint,
): Record<string, unknown> | null {
  return JSON.parse(tables.find(table, column, [String(key)])[0] ?? "null");
}

/** Reads UTF-8, and rejects anything else. */
export function text(bytes: Uint8Array): string {
  return decode(bytes);
}
