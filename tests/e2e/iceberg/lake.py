"""Runs the code in its second argument, with the tables of the catalog that its first describes."""

import json
import sys

import pyarrow as pa
from pyiceberg.catalog import load_catalog
from pyiceberg.table import StaticTable

settings = json.loads(sys.argv[1])
catalog = None if "folder" in settings else load_catalog("lake", **settings)


def table(name):
    if catalog is None:
        return StaticTable.from_metadata("/".join([settings["folder"], *name.split(".")]))
    return catalog.load_table(name)


def show(name, where="true"):
    """Prints the rows, sorted by the first column."""
    rows = table(name).scan(row_filter=where).to_arrow().to_pylist()
    for row in sorted(rows, key=lambda row: next(iter(row.values()))):
        print(*row.values(), sep="|")


def count(name, column="id"):
    """Prints how many rows there are, and how many different values in a column."""
    values = table(name).scan(selected_fields=(column,)).to_arrow()[column]
    print(len(values), len(values.unique()), sep="|")


def append(name, rows):
    own = table(name)
    own.append(pa.Table.from_pylist(rows, schema=own.schema().as_arrow()))


exec(sys.argv[2])  # noqa: S102
