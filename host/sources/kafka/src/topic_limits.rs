//! What a topic takes. A broker refuses a whole batch for its size, or for one message in it.

use std::time::Duration;

use penstock_core::Cancel;
use rdkafka::admin::{AdminClient, AdminOptions, ResourceSpecifier};
use rdkafka::client::DefaultClientContext;

use crate::Conf;
use crate::oauth::{Issuer, Renewal};

const WAIT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct TopicLimits {
    pub batch_bytes: Option<u32>,
    /// Whether it is compacted, and so takes no message without a key.
    pub needs_keys: bool,
}

impl TopicLimits {
    /// There are none where the login may not see the topic's settings.
    pub(crate) fn ask(brokers: &str, topic: &str, conf: &Conf, cancel: &Cancel) -> Option<Self> {
        let admin: AdminClient<DefaultClientContext> =
            conf.producer(brokers, &[("enable.idempotence", "false")]).ok()?.create().ok()?;
        let _renewal = Renewal::start(Issuer::of(conf, brokers).ok()?, admin.inner()).ok()?;
        let options = AdminOptions::new().request_timeout(Some(WAIT));
        let answer = penstock_http::wait(
            async || admin.describe_configs(&[ResourceSpecifier::Topic(topic)], &options).await,
            cancel,
        );
        let settings = answer.ok()?.ok()?.pop()?.ok()?;
        let value = |name: &str| settings.get(name)?.value.as_deref();
        Some(Self {
            batch_bytes: value("max.message.bytes").and_then(|bytes| bytes.parse().ok()),
            needs_keys: value("cleanup.policy").is_some_and(|policy| policy.contains("compact")),
        })
    }
}
