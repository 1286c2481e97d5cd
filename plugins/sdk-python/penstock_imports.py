"""Imports the plugin, and what it would otherwise import only while it runs, when none can be.

All modules that are imported at build time become part of the component.
"""

import contextlib
import importlib
import pkgutil
import sys

# The standard library loads these on first use: for strptime, codecs, and escapes by name.
LAZY = ["_strptime", "unicodedata", "encodings"]
# Importing these would run a program or a package's own tests.
SKIPPED = {"__main__", "test", "tests", "conftest", "setup", "cli"}


def import_all(name: str) -> None:
    """Imports a module and those inside it. One that needs what the sandbox lacks is left out."""
    with contextlib.suppress(Exception, SystemExit):
        for inner in pkgutil.iter_modules(getattr(importlib.import_module(name), "__path__", [])):
            if inner.name not in SKIPPED:
                import_all(f"{name}.{inner.name}")


def import_plugin() -> None:
    before = set(sys.modules)
    importlib.import_module("plugin")
    packages = {name.partition(".")[0] for name in set(sys.modules) - before}
    for name in sorted(packages - sys.stdlib_module_names) + LAZY:
        import_all(name)
