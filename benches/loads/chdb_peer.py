"""Selects a string from each line of a file with chDB. Prints the seconds, and a check's answer."""

import importlib
import statistics
import sys
import time

# It is installed for the benchmark only, and so is not there to be type-checked.
sessions = importlib.import_module("chdb.session")


def main() -> None:
    path, selector, runs = sys.argv[1:]
    session = sessions.Session()
    session.query("CREATE TABLE t (body String) ENGINE = Memory")
    session.query(f"INSERT INTO t SELECT * FROM file('{path}', 'LineAsString')")
    keys = ", ".join(f"'{key}'" for key in selector.split("."))
    call = f"JSONExtractString(body, {keys})"

    def seconds() -> float:
        started = time.perf_counter()
        session.query(f"SELECT sum(length({call})) FROM t")
        return time.perf_counter() - started

    check = f"SELECT sum(length({call})), countIf(hex(MD5({call})) < '8') FROM t"
    answer = str(session.query(check, "TSV"))
    print(statistics.median(seconds() for _ in range(int(runs))))
    print(*answer.split())


if __name__ == "__main__":
    main()
