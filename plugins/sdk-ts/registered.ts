// The functions that plugin.ts has defined.

export type TypeName = "boolean" | "integer" | "bigint" | "float" | "text" | "bytes";

export interface Definition {
  name: string;
  kind: "filter" | "parser" | "scalar" | "table";
  summary?: string;
  parameters?: Record<
    string,
    { type: TypeName; summary?: string; default?: unknown; optional?: true; secret?: true }
  >;
  arguments?: Record<string, TypeName>;
  result?: TypeName;
  state?: true;
  framing?: string;
  columns?: string;
  readsKeys?: true;
  body: (input: object, parameters: object) => unknown;
}

export const registered = {
  name: "plugin",
  version: "",
  definitions: new Map<string, Definition>(),
};
