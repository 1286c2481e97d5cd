"""Uses the server that the PG variables name, as a program would."""

import datetime as dt
import threading
import uuid
from decimal import Decimal

import psycopg

UTC = dt.UTC
VALUES = [
    ("BOOLEAN", True),
    ("INT2", -3),
    ("INT", 9007199254740993),
    ("FLOAT", 0.1),
    ("NUMERIC(38,10)", Decimal("-1234567890123456789012345678.0000000009")),
    ("VARCHAR", "it's 😀; --"),
    ("VARBINARY", b"\\x\x00\xff"),
    ("DATE", dt.date(1999, 12, 31)),
    ("TIME", dt.time(1, 2, 3, 4)),
    ("TIMETZ", dt.time(1, 2, 3, tzinfo=dt.timezone(dt.timedelta(minutes=-330)))),
    ("TIMESTAMP", dt.datetime(9999, 12, 31, 23, 59, 59, 999999)),
    ("TIMESTAMPTZ", dt.datetime(2026, 3, 1, 12, 0, 0, 5, tzinfo=UTC)),
    ("INTERVAL", dt.timedelta(days=-3, microseconds=7)),
    ("UUID", uuid.UUID(int=1 << 100)),
]

with psycopg.connect(application_name="python") as connection:
    columns = ", ".join(f"c{index} {name}" for index, (name, _) in enumerate(VALUES))
    connection.execute(f"CREATE TABLE every ({columns})")
    row = tuple(value for _, value in VALUES)
    for mark in ["%s", "%t", "%b"]:
        marks = ", ".join([mark] * len(row))
        assert connection.execute(f"INSERT INTO every VALUES ({marks})", row).rowcount == 1
    connection.execute(f"INSERT INTO every VALUES ({marks})", [None] * len(row))
    for binary in [False, True]:
        rows = connection.execute("SELECT * FROM every", binary=binary).fetchall()
        assert rows == [row] * 3 + [(None,) * len(row)], rows
        odd = connection.execute("SELECT '{\"a\":1}'::JSON, INTERVAL '1 month'", binary=binary)
        assert odd.fetchone() == ({"a": 1}, dt.timedelta(days=30))
    connection.commit()

    cursor = connection.cursor()
    cursor.execute("CREATE TABLE t (n INT PRIMARY KEY, s VARCHAR)")
    cursor.executemany("INSERT INTO t VALUES (%s, %s)", [(n, f"s{n}") for n in range(20)])
    for n in range(3):
        cursor.execute("SELECT s FROM t WHERE n = %s AND s <> %s", [n, ""], prepare=True)
        assert cursor.fetchall() == [(f"s{n}",)]
    assert cursor.execute("SELECT sum(n) FROM t WHERE n = ANY(%s)", [[3, 4]]).fetchone() == (7,)
    assert cursor.execute(
        "SELECT count(*) FROM every WHERE c7 = %s", ["1999-12-31"]
    ).fetchone() == (3,)

    notices = []
    connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    with cursor.copy("COPY t FROM STDIN DELIMITER ','") as copy:
        copy.write("20,a\n21,")
        copy.write("b\nbad\n")
    assert cursor.rowcount == 2 and "1 rejected" in notices[0], notices
    connection.commit()

    try:
        cursor.execute("INSERT INTO t VALUES (%s, 'twice')", [1])
        raise AssertionError("a key went in twice")
    except psycopg.IntegrityError:
        assert connection.info.transaction_status == psycopg.pq.TransactionStatus.INERROR
        connection.rollback()
    try:
        with cursor.copy("COPY t FROM STDIN") as copy:
            copy.write("99|lost\n")
            raise KeyError
    except (KeyError, psycopg.Error):
        connection.rollback()

    with cursor.copy("COPY (SELECT 1, 'a' || chr(9), NULL) TO STDOUT") as copy:
        assert list(copy.rows()) == [("1", "a\t", None)]

    threading.Timer(0.5, connection.cancel).start()
    try:
        cursor.execute("SELECT sum(hash(range)) FROM range(1000000000000)")
        raise AssertionError("the query was not cancelled")
    except psycopg.errors.QueryCanceled:
        connection.rollback()
    assert cursor.execute("SELECT count(*) FROM t").fetchone() == (22,)
    assert cursor.execute("SELECT client_label FROM sessions").fetchall() == [("python",)]

print("done")
