// The WIT's imports, and the globals that globals.ts adds.

declare module "penstock:plugin/host@1.1.0" {
  const host: { log(level: string, message: string): void };
  export default host;
}

declare module "penstock:plugin/state@1.1.0" {
  const state: {
    get(key: Uint8Array): Uint8Array | null;
    set(key: Uint8Array, value: Uint8Array | null): void;
    first(start: Uint8Array): [Uint8Array, Uint8Array] | null;
  };
  export default state;
}

declare module "penstock:plugin/tables@1.1.0" {
  const tables: { find(table: string, column: string, keys: string[]): (string | null)[] };
  export default tables;
}

declare const console: Record<
  "debug" | "log" | "info" | "warn" | "error",
  (...values: unknown[]) => void
>;

declare class TextEncoder {
  encode(text?: string): Uint8Array;
}

/** It rejects the message for bytes that are not UTF-8. */
declare class TextDecoder {
  decode(bytes: Uint8Array | ArrayBuffer): string;
}

/** The build's source map, with null for the SDK's own files. */
declare const penstockLines: { mappings: string; sources: (string | null)[] };
