import * as penstock from "penstock";

penstock.library("my-plugin", "0.1.0");

penstock.scalar(
  "MyPlugin",
  {
    summary: "Counts the words of a text.",
    arguments: { text: "text" },
    result: "integer",
    parameters: {
      separator: { type: "text", summary: "What stands between two words.", default: " " },
    },
  },
  ({ text }, { separator }) => text.split(separator).filter((word) => word !== "").length,
);
