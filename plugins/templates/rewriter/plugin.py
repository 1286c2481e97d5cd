from typing import Annotated

import penstock

penstock.library("my-plugin", "0.1.0")


@penstock.rewriter("MyPlugin")
def rewrite(
    scan: penstock.Scan,
    *,
    quote: Annotated[str, "What the remote database puts around a name."] = '"',
) -> str:
    """Asks the remote database for the wanted columns only."""
    names = [quote + name.replace(quote, 2 * quote) + quote for name in scan.wanted]
    return f"SELECT {', '.join(names)} FROM ({scan.query}) AS q"
