import * as penstock from "penstock";

penstock.filter("Tell", { state: true, parameters: { table: { type: "text" } } }, (message, { table }) => {
  if (message.text === "boom") throw new Error("boom");
  const last = penstock.state.get("last");
  penstock.state.set("last", message.value);
  const name = penstock.find(table, "id", message.text)?.name as string | undefined;
  console.log("seen", new TextDecoder().decode(message.value));
  const time = String(message.timestamp?.getTime() ?? 0);
  const parts = [message.key, message.header("h"), time, last, penstock.state.first("")?.[0], name];
  return parts.map((part) => part ?? "-");
});

penstock.parser("Two", { framing: "u8", columns: "data VARBINARY, size INT" }, ({ value }) => [
  { data: value },
  { size: value.length },
]);
