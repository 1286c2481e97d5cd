"""Compacts a table again and again, deletes a row, and prints what it then reads.

Its arguments are Iceberg's jars, the settings of the catalog as JSON, and the table's name.
"""

import json
import sys
import time
from pathlib import Path

from pyspark.sql import SparkSession

jars, settings, name = sys.argv[1:]
builder = SparkSession.builder.master("local[1]").config(
    map={
        "spark.driver.extraClassPath": jars,
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "1",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.cache-enabled": "false",
        **{f"spark.sql.catalog.lake.{key}": value for key, value in json.loads(settings).items()},
    }
)
sql = builder.getOrCreate().sql

sql(f"ALTER TABLE lake.{name} SET TBLPROPERTIES ('commit.retry.num-retries' = '50')")
sql(f"ALTER TABLE lake.{name} SET TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')")
for step in range(3):
    print(f"step {step} starts", flush=True)
    rewrite = f"lake.system.rewrite_data_files('{name}', options => map('rewrite-all', 'true'))"
    assert sql(f"CALL {rewrite}").first().rewritten_data_files_count > 0
    now = "TIMESTAMP '2100-01-01'"
    sql(f"CALL lake.system.expire_snapshots('{name}', older_than => {now}, retain_last => 5)")
sql(f"DELETE FROM lake.{name} WHERE id = 1")
print("it has compacted", flush=True)

while not Path("loaded").exists():
    time.sleep(0.2)
print("counts", *sql(f"SELECT count(*), count(DISTINCT id), min(id) FROM lake.{name}").first())
types = name.replace(".compacted", ".types")
print("types", sql(f"SELECT to_json(struct(*)) FROM lake.{types} WHERE price < 0").first()[0])
