"""Loads a query into DuckDB with arrow-odbc or pyodbc. Prints the seconds, and a check's answer."""

import importlib
import sys
import time
from collections.abc import Iterator
from typing import Any

BATCH_ROWS = 20_000

# These are installed for the benchmark only, and so are not there to be type-checked.
arrow_odbc, duckdb, pyarrow, pyodbc = map(
    importlib.import_module, ["arrow_odbc", "duckdb", "pyarrow", "pyodbc"]
)


def with_arrow_odbc(connect: str, query: str) -> Any:
    reader = arrow_odbc.read_arrow_batches_from_odbc(query, connect, batch_size=BATCH_ROWS)
    return reader.into_pyarrow_record_batch_reader()


def with_pyodbc(connect: str, query: str) -> Any:
    cursor = pyodbc.connect(connect).execute(query)
    names = [column[0] for column in cursor.description]
    text, price = pyarrow.string(), pyarrow.decimal128(12, 2)
    types = [pyarrow.int64(), pyarrow.timestamp("us"), text, text, price, pyarrow.float64()]
    schema = pyarrow.schema(zip(names, types, strict=True))

    def batches() -> Iterator[Any]:
        while rows := cursor.fetchmany(BATCH_ROWS):
            yield pyarrow.record_batch(list(zip(*rows, strict=True)), schema=schema)

    return pyarrow.RecordBatchReader.from_batches(schema, batches())


def main() -> None:
    peer, connect, query, check = sys.argv[1:]
    database = duckdb.connect()
    database.execute("SET enable_progress_bar = false")
    started = time.perf_counter()
    read = with_arrow_odbc if peer == "arrow" else with_pyodbc
    database.register("remote", read(connect, query))
    database.execute("CREATE TABLE t AS FROM remote")
    print(time.perf_counter() - started)
    print(database.execute(check).fetchone()[0])


if __name__ == "__main__":
    main()
