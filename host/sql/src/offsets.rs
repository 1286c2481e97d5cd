//! `KafkaOffsets()`: what the session's last load from Kafka read.

use crate::connection::Connection;
use penstock_kafka::PartitionReport;
use penstock_syntax::quote_text;

use crate::error::Result;

pub(crate) const FUNCTION: &str = "KafkaOffsets";

/// The rows live in a variable of the engine's session, so that views and joins see them.
pub(crate) const ROWS: &str = "unnest(getvariable('penstock_kafka_offsets')::STRUCT(\
    ktopic VARCHAR, kpartition BIGINT, start_offset BIGINT, end_offset BIGINT, msg_count BIGINT, \
    bytes_read BIGINT, duration INTERVAL, ending VARCHAR, end_msg VARCHAR)[], max_depth := 2)";

/// On PostgreSQL they live in a setting.
pub(crate) const POSTGRES_ROWS: &str = "(penstock_catalog.kafka_offsets()).*";

pub(crate) fn publish(connection: &Connection, partitions: &[PartitionReport]) -> Result<()> {
    let row = |report: &PartitionReport| {
        let PartitionReport { topic, partition, start, next, messages, bytes, duration, ending } =
            report;
        format!(
            "row({}, {partition}, {start}, {}, {messages}, {bytes}, INTERVAL '{} microseconds', {}, {})",
            quote_text(topic),
            next - 1,
            duration.as_micros(),
            quote_text(ending.name()),
            quote_text(ending.message()),
        )
    };
    let rows: Vec<String> = partitions.iter().map(row).collect();
    let (start, end) = connection.spell(
        ("SET VARIABLE penstock_kafka_offsets = ", ""),
        (
            "SELECT set_config('penstock.kafka_offsets', ARRAY",
            "::penstock_catalog.kafka_offset[]::TEXT, false)",
        ),
    );
    connection.execute(&format!("{start}[{}]{end}", rows.join(", ")), &[])?;
    Ok(())
}
