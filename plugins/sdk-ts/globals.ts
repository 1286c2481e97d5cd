// What packages expect of any runtime, and QuickJS lacks.

import host from "penstock:plugin/host@1.1.0";
import { decode, encode } from "./text";

const show = (value: unknown): string =>
  typeof value === "object" && !(value instanceof Error) ? JSON.stringify(value) : String(value);

const logger =
  (level: string) =>
  (...values: unknown[]): void =>
    host.log(level, values.map(show).join(" ").toWellFormed());

Object.assign(globalThis, {
  console: {
    debug: logger("debug"),
    log: logger("info"),
    info: logger("info"),
    warn: logger("warn"),
    error: logger("warn"),
  },
  TextEncoder: class {
    encode = (text = ""): Uint8Array => encode(text);
    encodeInto(text: string, room: Uint8Array): { read: number; written: number } {
      const bytes = encode(text);
      room.set(bytes);
      return { read: text.length, written: bytes.length };
    }
  },
  TextDecoder: class {
    constructor(label = "utf-8") {
      if (!/^utf-?8$/i.test(label))
        throw new RangeError(`${label} is not UTF-8, the only encoding here`);
    }
    decode = (bytes: Uint8Array | ArrayBuffer): string => decode(new Uint8Array(bytes));
  },
});
