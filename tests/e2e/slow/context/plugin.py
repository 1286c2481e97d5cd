from datetime import datetime

import idna

import penstock


@penstock.filter("Tell", state=True)
def tell(message, context, *, table: str):
    assert message != b"boom", "boom"
    last = context.get(b"last")
    context.set(b"last", message)
    row = context.find(table, "id", message)
    context.log("info", f"seen {message.decode()}")
    # Each of these imports a module when it first runs.
    assert datetime.strptime("2024", "%Y").year == 2024
    assert b"\x80".decode("cp1252") == "€"
    assert idna.encode("Bücher", uts46=True) == b"xn--bcher-kva"
    time = round(context.timestamp.timestamp() * 1000) if context.timestamp else 0
    found = [context.key, context.header("h"), b"%d" % time, last, context.first(b"")[0]]
    return [part or b"-" for part in [*found, row and row["name"].encode()]]


@penstock.parser("Two", framing="u8", columns="data VARBINARY, size INT")
def two(message):
    return [{"data": message}, {"size": len(message)}]


@penstock.filter("Text")
def text(message):
    return message.decode()
