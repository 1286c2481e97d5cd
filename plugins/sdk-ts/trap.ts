// Ends a call that has thrown, and says where in the author's source.

import host from "penstock:plugin/host@1.1.0";

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

/** The signed numbers of one segment of a source map. */
function numbers(segment: string): number[] {
  const all = [];
  let [value, shift] = [0, 0];
  for (const letter of segment) {
    const digit = DIGITS.indexOf(letter);
    value |= (digit & 31) << shift;
    shift += 5;
    if (digit < 32) {
      all.push(value & 1 ? -(value >> 1) : value >> 1);
      [value, shift] = [0, 0];
    }
  }
  return all;
}

/** The author's file and line for a line of the bundle, unless that is the SDK's. */
function place(bundleLine: number): string | null {
  let [source, line] = [0, 0];
  for (const [index, segments] of penstockLines.mappings.split(";", bundleLine).entries()) {
    for (const [, sourceStep, lineStep] of segments.split(",").map(numbers)) {
      [source, line] = [source + (sourceStep ?? 0), line + (lineStep ?? 0)];
      const name = penstockLines.sources[source];
      if (index === bundleLine - 1) return name && `${name}:${line + 1}`;
    }
  }
  return null;
}

export function trap(error: unknown): never {
  const stack = error instanceof Error ? error.stack : "";
  const lines = [...(stack ?? "").matchAll(/\.js:(\d+)/g)].map((found) => place(Number(found[1])));
  const places = lines.filter((line) => line !== null).map((line) => `\n  in ${line}`);
  host.log("panic", `${error}${places.slice(0, 8).join("")}`.toWellFormed());
  // An export can throw only the WIT's `error`.
  throw null;
}
