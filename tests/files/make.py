"""Writes the files of this folder, which no crate here can. It needs pyarrow, pyspark and Java.

They were made with pyarrow 27.0 and Spark 4.3. Each row has, as text, the time that it was given.
"""

import os
import shutil
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import pyarrow as pa
from pyarrow import orc
from pyspark.sql import SparkSession

FOLDER = Path(__file__).parent

FOR_ARROW = [
    ("1960-01-01 00:00:00", 250_000_000),
    ("1960-01-01 00:00:00", 123_456_789),
    ("1960-01-01 00:00:00", 123_456_700),
    ("1900-01-01 00:00:00", 999_999_000),
    ("1969-12-31 23:59:58", 999_999_999),
    ("1969-12-31 23:59:59", 500_000_000),
    ("1969-12-31 23:59:59", 0),
    ("2033-01-25 00:00:00", 250_000_000),
]

FOR_SPARK = [
    "0001-01-01 00:00:00",
    "1000-03-01 12:34:56.789",
    "1582-10-04 23:30:00",
    "1582-10-15 00:00:00",
    "1850-07-01 12:00:00",
    "1899-12-31 12:00:00",
    "1960-01-01 00:00:00.25",
    "2024-07-01 12:00:00",
]


def with_arrow() -> None:
    def from_1970(clock: str) -> int:
        start = datetime.fromisoformat("1970-01-01")
        return (datetime.fromisoformat(clock) - start) // timedelta(seconds=1)

    times = [from_1970(clock) * 10**9 + nanos for clock, nanos in FOR_ARROW]
    columns = {
        "t": pa.array([*times, None], pa.timestamp("ns")),
        "written": [*(f"{clock}.{nanos:09}" for clock, nanos in FOR_ARROW), None],
        "z": pa.array([*times, None], pa.timestamp("ns", "UTC")),
        "ts": pa.array([*([None, each] for each in times), []], pa.list_(pa.timestamp("ns"))),
    }
    orc.write_table(pa.table(columns), FOLDER / "arrow.orc")


def with_spark() -> None:
    os.environ["TZ"] = "America/New_York"
    time.tzset()
    spark = SparkSession.builder.master("local[1]").getOrCreate()
    values = ", ".join(f"('{each}')" for each in FOR_SPARK)
    day = "date(substr(v, 1, 10))"
    query = f"SELECT v written, {day} d, timestamp(v) t, array({day}) ds FROM VALUES {values} x(v)"
    for name, calendar, timestamps in [
        ("spark-legacy-int96.parquet", "LEGACY", "INT96"),
        ("spark-legacy-micros.parquet", "LEGACY", "TIMESTAMP_MICROS"),
        ("spark-int96.parquet", "CORRECTED", "INT96"),
        ("spark.orc", "CORRECTED", "INT96"),
    ]:
        spark.conf.set("spark.sql.parquet.datetimeRebaseModeInWrite", calendar)
        spark.conf.set("spark.sql.parquet.int96RebaseModeInWrite", calendar)
        spark.conf.set("spark.sql.parquet.outputTimestampType", timestamps)
        with tempfile.TemporaryDirectory() as folder:
            writer = spark.sql(query).coalesce(1).write.mode("overwrite")
            writer.format(name.split(".")[1]).save(folder)
            shutil.copy(next(Path(folder).glob("part-*")), FOLDER / name)


with_arrow()
with_spark()
