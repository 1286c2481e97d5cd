//! One file on a web server.

use std::convert::identity;
use std::io;
use std::sync::Arc;

use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{ClientConfigKey, ObjectStore, ObjectStoreExt};
use penstock_core::Cancel;
use penstock_http::{failure, wait};

use super::objects::{self, with_timeouts};
use super::{File, Stamp, chunks};

pub(super) fn find(url: &str, cancel: &Cancel) -> io::Result<File> {
    let builder = with_timeouts!(HttpBuilder::new(), identity)
        .with_config(ClientConfigKey::AllowHttp, "true");
    let store: Arc<dyn ObjectStore> =
        Arc::new(builder.with_url(url).build().map_err(objects::failure)?);
    let name = penstock_http::shown(url);
    if let Ok(object) = wait(async || store.head(&Path::default()).await, cancel)? {
        return Ok(objects::file(&store, name, object));
    }
    // A signed URL allows no HEAD, and a page that is made on demand has no length.
    let client = penstock_http::client().build().map_err(|error| failure(&error))?;
    let url = url.to_owned();
    Ok(File::remote(name, None, Stamp::default(), move |_, cancel| {
        let mut answer = penstock_http::send(&|| client.get(&url), cancel)?;
        let cancel = cancel.clone();
        if !answer.status().is_success() {
            return Err(io::Error::other(format!("the server answers {}", answer.status())));
        }
        Ok(chunks(move || {
            wait(async || answer.chunk().await, &cancel)?.map_err(|error| failure(&error))
        }))
    }))
}
