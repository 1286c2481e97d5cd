from typing import Annotated

import penstock

penstock.library("my-plugin", "0.1.0")


@penstock.filter("MyPlugin")
def keep(
    message: bytes,
    *,
    text: Annotated[str, "What to look for."],
    invert: Annotated[bool, "Keeps the other messages."] = False,
) -> bytes | None:
    """Keeps the messages that contain a text."""
    return None if (text in message.decode()) == invert else message
