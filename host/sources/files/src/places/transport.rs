//! What object_store's requests go through, to mend what it does not handle itself.

use std::sync::Arc;

use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::path::Path;
use parking_lot::Mutex;
use reqwest::header::{ACCEPT_ENCODING, HeaderValue};

#[derive(Clone, Debug, Default)]
pub(super) struct Transport {
    /// Google otherwise unpacks an object that is stored with `Content-Encoding: gzip`, and gives it with no length.
    pub accepts_gzip: bool,
    /// The keys that were taken out of listings, since one such as `a//b` would fail the whole listing.
    pub odd_keys: Arc<Mutex<Vec<String>>>,
}

#[derive(Debug)]
struct Service(Transport, HttpClient);

impl HttpConnector for Transport {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Service(self.clone(), ReqwestConnector::default().connect(options)?)))
    }
}

#[async_trait::async_trait]
impl HttpService for Service {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_listing = request
            .uri()
            .query()
            .is_some_and(|query| query.contains("list-type=2") || query.contains("comp=list"));
        if self.0.accepts_gzip && !is_listing && request.body().is_empty() {
            request.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let answer = self.1.execute(request).await?;
        if !answer.status().is_success() {
            // The library tries again by itself, but after pauses of its own choosing.
            tokio::time::sleep(penstock_http::asked_pause(answer.headers()).unwrap_or_default())
                .await;
        } else if is_listing {
            let (head, body) = answer.into_parts();
            let listing = String::from_utf8_lossy(&body.bytes().await?).into_owned();
            return Ok(HttpResponse::from_parts(head, self.without_odd_keys(listing).into()));
        }
        Ok(answer)
    }
}

impl Service {
    fn without_odd_keys(&self, mut listing: String) -> String {
        let Ok(document) = roxmltree::Document::parse(&listing) else { return listing };
        let mut places = Vec::new();
        for entry in document
            .descendants()
            .filter(|node| ["Contents", "Blob"].contains(&node.tag_name().name()))
        {
            let key = entry
                .children()
                .find(|node| ["Key", "Name"].contains(&node.tag_name().name()))
                .and_then(|node| node.text());
            if let Some(key) = key.filter(|key| Path::parse(key).is_err()) {
                self.0.odd_keys.lock().push(key.to_owned());
                places.push(entry.range());
            }
        }
        places.into_iter().rev().for_each(|place| listing.replace_range(place, ""));
        listing
    }
}
