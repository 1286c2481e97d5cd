"""Uses the extension, whose path is the first argument, with the probe library, the second."""

import faulthandler
import sys

import duckdb

READ = """FROM penstock_read('in', library := ?, filters := ?, parser := 'KafkaParser',
                             columns := {word: 'VARCHAR'})"""

for _ in range(2):
    with duckdb.connect(config={"allow_unsigned_extensions": True}) as database:
        database.load_extension(sys.argv[1])
        print(database.sql("SELECT JsonQuery('[1]', '0'), JsonArrayUnnest('[2]')").fetchall())
        print(database.execute(READ, [sys.argv[2], "Words"]).fetchall())
        # A handler that comes after the plugins would take a trap that was a signal.
        faulthandler.enable()
        try:
            database.execute(READ, [sys.argv[2], "Misbehave(how='panic')"]).fetchall()
        except duckdb.InvalidInputException as error:
            print("Misbehave of library ProbeLib trapped" in str(error))
