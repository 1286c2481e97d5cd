//! A topic's id, which tells it from an earlier one of the same name. rdkafka has no call for it.

use std::ffi::{CStr, CString};
use std::ptr;
use std::time::Duration;

use penstock_dataflow::Stream;
use rdkafka::bindings as ffi;
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};

use crate::client::Client;

/// Gives the brokers' own error for the topic, such as that there is none, inside.
pub(crate) fn describe(
    client: &Client,
    name: &str,
    wait: Duration,
) -> KafkaResult<Result<Stream, RDKafkaErrorCode>> {
    let (name, wait) = (CString::new(name)?, wait.as_millis() as i32);
    let handle = client.consumer.client().native_ptr();
    // SAFETY: the client is alive. Each object is made, used and destroyed once in this block, and
    // the request copies what it is given. An answer that comes late is dropped with the queue.
    unsafe {
        let queue = ffi::rd_kafka_queue_new(handle);
        let topics = ffi::rd_kafka_TopicCollection_of_topic_names([name.as_ptr()].as_mut_ptr(), 1);
        let options = ffi::rd_kafka_AdminOptions_new(
            handle,
            ffi::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS,
        );
        let mut unread = [0; 128];
        ffi::rd_kafka_AdminOptions_set_request_timeout(
            options,
            wait,
            unread.as_mut_ptr(),
            unread.len(),
        );
        ffi::rd_kafka_DescribeTopics(handle, topics, options, queue);
        ffi::rd_kafka_AdminOptions_destroy(options);
        ffi::rd_kafka_TopicCollection_destroy(topics);
        // The request's own timeout gives an event, and so ends this wait.
        let event = ffi::rd_kafka_queue_poll(queue, wait.saturating_mul(2));
        let answer = read(event);
        ffi::rd_kafka_event_destroy(event);
        ffi::rd_kafka_queue_destroy(queue);
        answer.map_err(KafkaError::MetadataFetch)
    }
}

/// # Safety
/// `event` is null, or a live answer to `DescribeTopics`.
unsafe fn read(
    event: *mut ffi::rd_kafka_event_t,
) -> Result<Result<Stream, RDKafkaErrorCode>, RDKafkaErrorCode> {
    if event.is_null() {
        return Err(RDKafkaErrorCode::OperationTimedOut);
    }
    // SAFETY: the event owns all that these pointers reach, and each count is checked before use.
    unsafe {
        match ffi::rd_kafka_event_error(event).into() {
            RDKafkaErrorCode::NoError => {}
            failure => return Err(failure),
        }
        let (result, mut count) = (ffi::rd_kafka_event_DescribeTopics_result(event), 0);
        let topics = ffi::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        if count == 0 {
            return Ok(Err(RDKafkaErrorCode::UnknownTopicOrPartition));
        }
        let error = ffi::rd_kafka_TopicDescription_error(*topics);
        if !error.is_null() {
            return Ok(Err(ffi::rd_kafka_error_code(error).into()));
        }
        let partitions =
            ffi::rd_kafka_TopicDescription_partitions(*topics, ptr::from_mut(&mut count));
        let leaderless = (0..count)
            .map(|index| *partitions.add(index))
            .filter(|&partition| {
                let leader = ffi::rd_kafka_TopicPartitionInfo_leader(partition);
                leader.is_null() || ffi::rd_kafka_Node_id(leader) < 0
            })
            .map(|partition| ffi::rd_kafka_TopicPartitionInfo_partition(partition))
            .collect();
        let id = ffi::rd_kafka_TopicDescription_topic_id(*topics);
        let is_known = ffi::rd_kafka_Uuid_most_significant_bits(id)
            | ffi::rd_kafka_Uuid_least_significant_bits(id)
            != 0;
        let text =
            Some(ffi::rd_kafka_Uuid_base64str(id)).filter(|text| is_known && !text.is_null());
        let id = text.map(|text| CStr::from_ptr(text).to_string_lossy().into_owned());
        // Kafka's own tools write it with the alphabet for URLs.
        let id = id.unwrap_or_default().replace('+', "-").replace('/', "_");
        Ok(Ok(Stream { id, partitions: count as i32, leaderless }))
    }
}
