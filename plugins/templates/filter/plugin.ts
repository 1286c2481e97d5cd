import * as penstock from "penstock";

penstock.library("my-plugin", "0.1.0");

penstock.filter(
  "MyPlugin",
  {
    summary: "Keeps the messages that contain a text.",
    parameters: {
      text: { type: "text", summary: "What to look for." },
      invert: { type: "boolean", summary: "Keeps the other messages.", default: false },
    },
  },
  (message, { text, invert }) => (message.text.includes(text) === invert ? null : message.value),
);
