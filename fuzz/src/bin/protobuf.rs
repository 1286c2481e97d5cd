#![no_main]

const SCHEMA: &str = "syntax = 'proto2';
import 'confluent/type/decimal.proto'; import 'google/protobuf/any.proto'; import 'google/protobuf/struct.proto';
import 'google/protobuf/timestamp.proto'; import 'google/protobuf/duration.proto'; import 'google/type/timeofday.proto';
message M {
    optional string a = 1; optional confluent.type.Decimal n = 2; optional Row row = 3; repeated M list = 4; map<sint32, bytes> map = 5;
    oneof one { google.protobuf.Any any = 6; google.protobuf.Value value = 7; } repeated group G = 8 { repeated float x = 9; }
    message Row { optional google.protobuf.Timestamp a = 1; optional google.protobuf.Duration d = 2; optional google.type.TimeOfDay t = 3; }
}";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // Text is tried as a schema, and anything else as data.
    let schema =
        str::from_utf8(input).ok().filter(|text| text.contains("message")).unwrap_or(SCHEMA);
    penstock_fuzz::check(
        &penstock_protobuf::library(),
        "FPROTOBUFPARSER",
        &[&[("schema", schema)]],
        input,
    );
});
