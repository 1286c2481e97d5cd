import * as penstock from "penstock";

penstock.library("my-plugin", "0.1.0");

penstock.parser(
  "MyPlugin",
  {
    summary: "Reads pairs such as `id=7 name=ann` into the columns of those names.",
    parameters: {
      separator: { type: "text", summary: "What stands between two pairs.", default: " " },
    },
  },
  (message, { separator }) => {
    const pairs = message.text.split(separator).map((pair) => {
      const sign = pair.indexOf("=");
      if (sign < 0) throw new penstock.Reject("a pair has no =");
      return [pair.slice(0, sign), pair.slice(sign + 1)];
    });
    return Object.fromEntries(pairs);
  },
);
