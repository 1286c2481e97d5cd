from typing import Annotated

import penstock

penstock.library("my-plugin", "0.1.0")


@penstock.parser("MyPlugin")
def parse(
    message: bytes, *, separator: Annotated[str, "What stands between two pairs."] = " "
) -> dict[str, str]:
    """Reads pairs such as `id=7 name=ann` into the columns of those names."""
    pairs = [pair.partition("=") for pair in message.decode().split(separator)]
    if not all(sign for _, sign, _ in pairs):
        raise ValueError("a pair has no =")
    return {name: value for name, _, value in pairs}
