from typing import Annotated

import penstock

penstock.library("my-plugin", "0.1.0")


@penstock.scalar("MyPlugin")
def count(text: str, *, separator: Annotated[str, "What stands between two words."] = " ") -> int:
    """Counts the words of a text."""
    return sum(1 for word in text.split(separator) if word)
