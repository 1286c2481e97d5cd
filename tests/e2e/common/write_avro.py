"""Writes one Avro message with Apache's own library: write_avro.py FORM SCHEMA RECORDS.

FORM is `datum`, or the codec of a container. RECORDS is a Python expression.
"""

import datetime
import decimal
import sys

import avro.datafile
import avro.io
import avro.schema

form, schema, records = sys.argv[1:]
schema = avro.schema.parse(schema)
records = eval(records, {"datetime": datetime, "Decimal": decimal.Decimal})
if form == "datum":
    for record in records:
        avro.io.DatumWriter(schema).write(record, avro.io.BinaryEncoder(sys.stdout.buffer))
else:
    with open("container", "wb") as file:
        writer = avro.datafile.DataFileWriter(file, avro.io.DatumWriter(), schema, codec=form)
        for record in records:
            writer.append(record)
        writer.flush()
    with open("container", "rb") as file:
        sys.stdout.buffer.write(file.read())
