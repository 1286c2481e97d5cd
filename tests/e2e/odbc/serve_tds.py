"""A stand-in for SQL Server, enough for FreeTDS to log in and fetch.

It answers `SELECT '…'` with that text, in an NVARCHAR or NVARCHAR(MAX), and all else with nothing.
"""

import re
import socketserver
import struct

LOGIN, PRELOGIN = 16, 18
COLLATION = bytes.fromhex("0904d00034")
DONE = b"\xfd" + bytes(12)


def wide(text: str) -> bytes:
    return text.encode("utf-16le")


def name(text: str) -> bytes:
    return bytes([len(text)]) + wide(text)


def result(text: str) -> bytes:
    value = wide(text)
    if len(value) <= 100:
        size, cell = 100, struct.pack("<H", len(value)) + value
    else:
        size, cell = 0xFFFF, struct.pack("<QI", len(value), len(value)) + value + bytes(4)
    column = struct.pack("<IHBH", 0, 1, 0xE7, size) + COLLATION + name("größe")
    return b"\x81\x01\x00" + column + b"\xd1" + cell + DONE


def answer(kind: int, request: bytes) -> bytes:
    if kind == PRELOGIN:
        # A version, and no encryption.
        return bytes.fromhex("00000b0006 0100110001 ff 0f0000000000 02")
    if kind == LOGIN:
        accepted = b"\x01\x74\0\0\x04" + name("Microsoft SQL Server") + b"\x0f\0\0\0"
        return b"\xad" + struct.pack("<H", len(accepted)) + accepted + DONE
    start = request.find(wide("SELECT '"))
    text = request[start:].decode("utf-16le", "replace") if start >= 0 else ""
    query = re.match("SELECT '(.*)'", text)
    return result(query[1]) if query else DONE


class Connection(socketserver.StreamRequestHandler):
    def handle(self) -> None:
        request = b""
        while header := self.rfile.read(8):
            kind, is_last, length = struct.unpack(">BBH4x", header)
            request += self.rfile.read(length - 8)
            if is_last & 1:
                reply, request = answer(kind, request), b""
                self.wfile.write(struct.pack(">BBH4x", 4, 1, len(reply) + 8) + reply)


with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as server:
    print("port", server.server_address[1], flush=True)
    server.serve_forever()
