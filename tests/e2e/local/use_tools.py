"""Uses the server that the PG variables name, through what people point at PostgreSQL."""

import asyncio
import os

import asyncpg
import pandas as pd
import psycopg
import pyodbc
import sqlalchemy as sa


def reflects(engine):
    inspector = sa.inspect(engine)
    assert sorted(inspector.get_table_names()) == ["lines", "orders"]
    assert inspector.get_table_names("shop") == ["people"]
    assert inspector.get_view_names() == ["large"]
    assert not inspector.has_table("people")
    columns = [
        (c["name"], str(c["type"]), c["nullable"], c["comment"])
        for c in inspector.get_columns("orders")
    ]
    assert columns == [
        ("id", "BIGINT", False, None),
        ("total", "NUMERIC(12, 2)", True, None),
        ("note", "VARCHAR(9)", True, "Free text"),
    ], columns
    assert inspector.get_pk_constraint("lines")["constrained_columns"] == ["order_id", "Line No"]
    [key] = inspector.get_foreign_keys("lines")
    assert (key["constrained_columns"], key["referred_table"], key["referred_columns"]) == (
        ["order_id"],
        "orders",
        ["id"],
    )
    assert [index["column_names"] for index in inspector.get_indexes("orders")] == [["total"]]
    assert inspector.get_unique_constraints("people", "shop")[0]["column_names"] == ["email"]
    metadata = sa.MetaData()
    metadata.reflect(engine)
    with engine.connect() as connection:
        assert connection.scalar(sa.select(sa.func.sum(metadata.tables["orders"].c.total))) == 505


def frames(engine):
    frame = pd.DataFrame(
        {
            "n": [1, 2],
            "s": ["it's", None],
            "day": pd.to_datetime(["2024-01-01", "2024-01-02"]),
            "x": [0.1, 2],
        }
    )
    for mode in ["fail", "replace", "append"]:
        frame.to_sql("frame", engine, if_exists=mode, index=False)
    pd.testing.assert_frame_equal(
        pd.read_sql("frame", engine),
        pd.concat([frame, frame], ignore_index=True),
        check_dtype=False,
    )


async def pools():
    async with asyncpg.create_pool(min_size=1, max_size=1) as pool:
        zone = await pool.fetchval("SELECT current_setting('TimeZone')")
        await pool.execute("SET TIME ZONE 'Asia/Tokyo'; SET search_path = 'shop'")
        assert await pool.fetchval("SELECT total FROM orders WHERE id = $1", 2) == 500
        assert await pool.fetchval("SELECT current_setting('TimeZone')") == zone


def odbc():
    server = "Server={PGHOST};Port={PGPORT};Pwd={PGPASSWORD}".format(**os.environ)
    address = f"Driver=PostgreSQL Unicode;{server};Uid=ann;Database=d;"
    for more in ["", "UseDeclareFetch=1;Fetch=1"]:
        cursor = pyodbc.connect(address + more).cursor()
        assert [
            row.id for row in cursor.execute("SELECT id FROM orders WHERE id > ? ORDER BY 1", 0)
        ] == [1, 2]
    assert [row.table_name for row in cursor.tables(schema="shop")] == ["people"]
    assert [(row.column_name, row.column_size) for row in cursor.columns("orders")][1:] == [
        ("total", 12),
        ("note", 9),
    ]
    assert [row.column_name for row in cursor.primaryKeys("lines")] == ["order_id", "Line No"]


def cursors_and_savepoints():
    with psycopg.connect() as connection:
        with connection.cursor("named") as cursor:
            cursor.execute("SELECT * FROM range(%s)", [5])
            assert (cursor.fetchmany(2), cursor.fetchall()) == ([(0,), (1,)], [(2,), (3,), (4,)])
        with connection.cursor().copy("COPY shop.people FROM STDIN") as copy:
            copy.write_row(["a\tb", None])
        assert connection.execute("SELECT * FROM shop.people").fetchall() == [("a\tb", None)]
        connection.execute("SAVEPOINT s")
        try:
            connection.execute("ROLLBACK TO s")
        except psycopg.Error:
            connection.rollback()
        assert connection.execute("SELECT count(*) FROM shop.people").fetchone() == (0,)


ENGINE = sa.create_engine("postgresql+psycopg://")
reflects(ENGINE)
frames(ENGINE)
asyncio.run(pools())
odbc()
cursors_and_savepoints()
print("done")
