//! Takes messages from librdkafka in batches.
//!
//! rdkafka's `poll` takes one message a call, and its end-of-partition event has neither the topic
//! nor the offset, which a transactional or compacted partition needs to end rightly.

use std::collections::VecDeque;
use std::ffi::{CStr, CString, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::time::Duration;

use penstock_dataflow::LoadError;
use rdkafka::bindings as ffi;
use rdkafka::consumer::Consumer;
use rdkafka::types::RDKafkaRespErr;

use crate::client::{Client, Partition};

const BATCH: usize = 1024;

pub(crate) struct Fetcher {
    queue: NonNull<ffi::rd_kafka_queue_t>,
    fetched: VecDeque<Fetched>,
    /// It is last, so that it outlives the messages.
    pub client: Arc<Client>,
}

// SAFETY: librdkafka's queues and messages may be used and freed from any thread.
unsafe impl Send for Fetcher {}

impl Fetcher {
    pub(crate) fn new(client: &Arc<Client>) -> Result<Self, LoadError> {
        // SAFETY: the client is alive, and is kept so while the queue is held.
        let queue =
            unsafe { ffi::rd_kafka_queue_get_consumer(client.consumer.client().native_ptr()) };
        let queue =
            NonNull::new(queue).ok_or_else(|| client.error("the Kafka client has no queue"))?;
        Ok(Self { queue, fetched: VecDeque::new(), client: client.clone() })
    }

    /// One that takes a partition's messages away from the client's own queue. Make it before they are assigned.
    pub(crate) fn of_partition(
        client: &Arc<Client>,
        (topic, number): &Partition,
    ) -> Result<Self, LoadError> {
        let topic =
            CString::new(&**topic).map_err(|_| client.error("a topic's name has NUL in it"))?;
        // SAFETY: the client is alive, and is kept so while the queue is held. The name is copied.
        let queue = unsafe {
            ffi::rd_kafka_queue_get_partition(
                client.consumer.client().native_ptr(),
                topic.as_ptr(),
                *number,
            )
        };
        let queue =
            NonNull::new(queue).ok_or_else(|| client.error("the Kafka client has no queue"))?;
        // SAFETY: the queue is alive, and null means that it is forwarded nowhere.
        unsafe { ffi::rd_kafka_queue_forward(queue.as_ptr(), ptr::null_mut()) };
        Ok(Self { queue, fetched: VecDeque::new(), client: client.clone() })
    }

    /// The next message or error, if one has arrived or does within `wait`.
    #[inline]
    pub(crate) fn peek(&mut self, wait: Duration) -> Option<&Fetched> {
        if self.fetched.is_empty() {
            self.fetch(Duration::ZERO, BATCH);
        }
        // A batch is waited for until it is full, so only one message is waited for.
        if self.fetched.is_empty() && !wait.is_zero() {
            self.fetch(wait, 1);
        }
        self.fetched.front()
    }

    #[inline]
    pub(crate) fn advance(&mut self) {
        self.fetched.pop_front();
    }

    fn fetch(&mut self, wait: Duration, most: usize) {
        let mut messages = [ptr::null_mut(); BATCH];
        let (queue, wait) = (self.queue.as_ptr(), wait.as_millis() as i32);
        // SAFETY: the queue is alive, and the array has room for the count that is passed.
        let count = unsafe {
            ffi::rd_kafka_consume_batch_queue(queue, wait, messages.as_mut_ptr(), most.min(BATCH))
        };
        let messages =
            messages.into_iter().take(count.try_into().unwrap_or(0)).filter_map(NonNull::new);
        self.fetched.extend(messages.map(Fetched));
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        // SAFETY: this gives up the one reference that `new` took.
        unsafe { ffi::rd_kafka_queue_destroy(self.queue.as_ptr()) }
    }
}

/// A message, or an error or end of partition in its place.
pub(crate) struct Fetched(NonNull<ffi::rd_kafka_message_t>);

impl Fetched {
    #[inline]
    fn fields(&self) -> &ffi::rd_kafka_message_t {
        // SAFETY: the message is ours until it is dropped.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// `start` is null, or points at `length` bytes that live as long as the message.
    #[inline]
    unsafe fn bytes(&self, start: *const c_void, length: usize) -> Option<&[u8]> {
        // SAFETY: as the caller promises.
        (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start.cast(), length) })
    }

    #[inline]
    pub(crate) fn code(&self) -> RDKafkaRespErr {
        self.fields().err
    }

    /// Equal for messages of one partition, and cheaper to compare than the topic's name.
    #[inline]
    pub(crate) fn partition_id(&self) -> (usize, i32) {
        (self.fields().rkt.addr(), self.fields().partition)
    }

    /// `None` for an error that concerns no topic.
    pub(crate) fn topic(&self) -> Option<&str> {
        let topic = NonNull::new(self.fields().rkt)?;
        // SAFETY: the message holds a reference to its topic, whose name is a C string.
        unsafe { CStr::from_ptr(ffi::rd_kafka_topic_name(topic.as_ptr())) }.to_str().ok()
    }

    #[inline]
    pub(crate) fn offset(&self) -> i64 {
        self.fields().offset
    }

    /// The epoch of the leader that wrote it, if the brokers tell.
    pub(crate) fn epoch(&self) -> Option<i32> {
        // SAFETY: the message is alive.
        Some(unsafe { ffi::rd_kafka_message_leader_epoch(self.0.as_ptr()) })
            .filter(|&epoch| epoch >= 0)
    }

    /// `None` for a tombstone. For an error, its text.
    #[inline]
    pub(crate) fn payload(&self) -> Option<&[u8]> {
        // SAFETY: librdkafka sets the pointer and the length together.
        unsafe { self.bytes(self.fields().payload, self.fields().len) }
    }

    pub(crate) fn key(&self) -> Option<&[u8]> {
        // SAFETY: librdkafka sets the pointer and the length together.
        unsafe { self.bytes(self.fields().key, self.fields().key_len) }
    }

    /// Milliseconds from 1970.
    pub(crate) fn timestamp(&self) -> Option<i64> {
        // SAFETY: the message is alive, and the kind of timestamp need not be asked for.
        Some(unsafe { ffi::rd_kafka_message_timestamp(self.0.as_ptr(), ptr::null_mut()) })
            .filter(|&millis| millis != -1)
    }

    pub(crate) fn headers(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        const OK: RDKafkaRespErr = RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;
        let mut headers = ptr::null_mut();
        // SAFETY: the message is alive, and goes on owning the headers.
        let has_any = unsafe { ffi::rd_kafka_message_headers(self.0.as_ptr(), &mut headers) } == OK;
        (0..).map_while(move |index| {
            let (mut name, mut value, mut length) = (ptr::null(), ptr::null(), 0);
            // SAFETY: `headers` is valid if there are any. On success the name is a C string, and
            // both it and the value live as long as the message.
            unsafe {
                let found = has_any
                    && ffi::rd_kafka_header_get_all(
                        headers,
                        index,
                        &mut name,
                        &mut value,
                        &mut length,
                    ) == OK;
                found.then(|| (CStr::from_ptr(name).to_bytes(), self.bytes(value, length)))
            }
        })
    }
}

impl Drop for Fetched {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the message is ours, and nothing borrows from it any more.
        unsafe { ffi::rd_kafka_message_destroy(self.0.as_ptr()) }
    }
}
