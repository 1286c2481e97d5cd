"""Sends messages with confluent-kafka's own serializers: FORM BROKERS REGISTRY TOPIC.

The form `files` writes the same Protobuf messages to files instead.
"""

import importlib
import json
import sys
from pathlib import Path

import grpc_tools.protoc
from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import json_format, proto

MONEY = 'syntax = "proto3"; package shop; message Money { sint64 cents = 1; string currency = 2; }'
ORDER = """syntax = "proto3";
package shop;
import "shop/money.proto";
import "google/protobuf/any.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message First { int32 id = 1; }
message Outer {
  message Order {
    enum State { NEW = 0; PAID = 1; }
    int32 id = 1;
    uint64 big = 2;
    optional int32 maybe = 3;
    State state = 4;
    Money total = 5;
    repeated sint32 sizes = 6;
    repeated Money parts = 7;
    map<int32, string> labels = 8;
    oneof contact { string email = 9; fixed64 phone = 10; }
    google.protobuf.Timestamp at = 11;
    google.protobuf.Duration took = 12;
    google.protobuf.DoubleValue ratio = 13;
    google.protobuf.Struct extra = 14;
    bytes raw = 15;
    google.protobuf.Any detail = 16;
    Order parent = 17;
  }
}"""
ORDERS = [
    {
        "id": -1,
        "big": str(2**64 - 1),
        "maybe": 0,
        "state": "PAID",
        "total": {"cents": "-1234", "currency": "€"},
        "sizes": [-1, 2],
        "parts": [{"cents": "1"}],
        "labels": {"7": "seven"},
        "phone": "0",
        "at": "1969-07-20T20:17:40.500Z",
        "took": "-1.500s",
        "ratio": 0.0,
        "extra": {"a": [None, True, "x"]},
        "raw": "/w==",
        "detail": {"@type": "type.googleapis.com/shop.Money", "cents": "5"},
        "parent": {"id": 9},
    },
    {},
]


def protobuf_messages():
    Path("shop").mkdir()
    Path("shop/money.proto").write_text(MONEY)
    Path("shop/order.proto").write_text(ORDER)
    standard = Path(grpc_tools.__file__).parent / "_proto"
    flags = ["-I.", f"-I{standard}", "--python_out=.", "--include_imports", "-oorder.desc"]
    assert grpc_tools.protoc.main(["protoc", *flags, "shop/money.proto", "shop/order.proto"]) == 0
    sys.path.insert(0, ".")
    order = importlib.import_module("shop.order_pb2").Outer.Order
    return order, [json_format.ParseDict(each, order()) for each in ORDERS]


def serializers(form, registry):
    """Each message, with what serializes it."""
    if form == "protobuf":
        order, messages = protobuf_messages()
        return [(ProtobufSerializer(order, registry), message) for message in messages]
    if form == "json":
        draft = "http://json-schema.org/draft-07/schema#"
        schema = json.dumps({"$schema": draft, "title": "hit", "type": "object"})
        serializer = JSONSerializer(schema, registry)
        return [(serializer, {"id": 1}), (serializer, {"id": 2, "page": "/a"})]
    if form == "bytes":
        return [(AvroSerializer(registry, '"bytes"'), b"\x02raw")]
    day = ["null", {"type": "int", "logicalType": "date"}]
    fields = [{"name": "id", "type": "long"}, {"name": "never", "type": day, "default": None}]
    first = {"type": "record", "name": "hit", "fields": fields}
    second = {**first, "fields": [*fields, {"name": "page", "type": "string", "default": ""}]}
    records = [(first, {"id": 1}), (second, {"id": 2, "page": "/a"})]
    return [(AvroSerializer(registry, json.dumps(schema)), each) for schema, each in records]


def main(form, brokers="", url="", topic=""):
    if form == "files":
        _, messages = protobuf_messages()
        with Path("orders.bin").open("wb") as file:
            for message in messages:
                proto.serialize_length_prefixed(message, file)
        Path("first.bin").write_bytes(messages[0].SerializeToString())
        return
    producer = Producer({"bootstrap.servers": brokers})
    context = SerializationContext(topic, MessageField.VALUE)
    for serialize, message in serializers(form, SchemaRegistryClient({"url": url})):
        producer.produce(topic, serialize(message, context))
    assert producer.flush(60) == 0


main(*sys.argv[1:])
