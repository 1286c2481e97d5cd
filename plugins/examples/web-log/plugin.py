"""`WebLog()`: the access logs of Apache and nginx, in the common or the combined format."""

import re
from typing import Annotated
from urllib.parse import unquote

import penstock

penstock.library("web-log", "1.0.0")

QUOTED = r'"((?:[^"\\]|\\.)*)"'
LINE = re.compile(
    r"(\S+) \S+ (.+?) \[(\d\d)/(\w{3})/(\d{4}):(\d\d:\d\d:\d\d) ([+-]\d{4})\] "
    + rf"{QUOTED} (\d{{3}}) (\d+|-)(?: {QUOTED} {QUOTED})?(?: (.*))?"
)
REQUEST = re.compile(r"([A-Z-]+) (\S+) (HTTP/[\d.]+)")


def known(field: str | None) -> str | None:
    """A hyphen stands for no value. Servers escape a quote and a backslash."""
    return None if field in (None, "-") else re.sub(r'\\(["\\])', r"\1", field or "")


@penstock.parser("WebLog")
def parse(
    message: bytes,
    *,
    decode_path: Annotated[bool, "Decodes the path's %XX escapes."] = False,
) -> dict[str, object]:
    """Fills the columns host, user, time, request, method, path, query, protocol, status, bytes,
    referer, agent and rest, or any of them.
    """
    line = LINE.fullmatch(message.decode(errors="backslashreplace"))
    if line is None:
        raise ValueError("it is in neither the common nor the combined log format")
    host, user, day, month, year, clock, zone, request, status, size, *more = line.groups()
    row: dict[str, object] = {
        "host": host,
        "user": known(user),
        "time": f"{day}-{month}-{year} {clock}{zone}",
        "request": known(request),
        "status": status,
        "bytes": 0 if size == "-" else size,
        "referer": known(more[0]),
        "agent": known(more[1]),
        "rest": more[2],
    }
    # A client can send anything as its request, and the server logs that too.
    if parts := REQUEST.fullmatch(known(request) or ""):
        path, _, query = parts[2].partition("?")
        path = unquote(path, errors="backslashreplace") if decode_path else path
        row |= {"method": parts[1], "path": path, "query": query or None, "protocol": parts[3]}
    return row
