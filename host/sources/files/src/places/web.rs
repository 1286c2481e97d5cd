//! One file on a web server. Only `GET` is sent, since a signed URL allows nothing else.

use std::io;
use std::ops::Range;

use penstock_core::Cancel;
use penstock_http::{failure, wait};
use reqwest::header::{self, HeaderMap, HeaderName};
use reqwest::{Client, Response, StatusCode};

use super::resuming::resuming;
use super::{File, Reader, Stamp, chunks};

/// A file, and the condition on which a request still gets the version of it that was found.
#[derive(Clone)]
struct Resource {
    client: Client,
    url: String,
    condition: Option<(HeaderName, String)>,
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The file has a size only if its server gives it in ranges.
pub(super) fn find(url: &str, cancel: &Cancel) -> io::Result<File> {
    let client = penstock_http::client().build().map_err(|error| failure(&error))?;
    let mut resource = Resource { client, url: url.to_owned(), condition: None };
    let answer = resource.get(Some(0..1), cancel)?;
    let headers = answer.headers();
    let size = text(headers, header::CONTENT_RANGE)
        .and_then(|range| range.rsplit_once('/')?.1.parse::<u64>().ok());
    let tag = text(headers, header::ETAG).filter(|tag| !tag.starts_with("W/"));
    let modified = text(headers, header::LAST_MODIFIED);
    resource.condition = tag
        .map(|tag| (header::IF_MATCH, tag.into()))
        .or(modified.map(|time| (header::IF_UNMODIFIED_SINCE, time.into())));
    let length = size.or(answer.content_length()).map(|length| length.to_string());
    let stamp = Stamp {
        version: length
            .as_deref()
            .into_iter()
            .chain(tag.or(modified))
            .collect::<Vec<_>>()
            .join(" "),
        modified: modified
            .and_then(|time| chrono::DateTime::parse_from_rfc2822(time).ok())
            .map(Into::into),
        ..Stamp::default()
    };
    Ok(File::remote(penstock_http::shown(url), size, stamp, move |part, cancel| {
        let (resource, own) = (resource.clone(), cancel.clone());
        match size {
            Some(size) if resource.condition.is_some() => {
                resuming(part.unwrap_or(0..size), cancel, move |rest| {
                    resource.read(Some(rest), &own)
                })
            }
            _ => resource.read(part, cancel),
        }
    }))
}

impl Resource {
    fn get(&self, part: Option<Range<u64>>, cancel: &Cancel) -> io::Result<Response> {
        let range = part
            .as_ref()
            .map(|part| (header::RANGE, format!("bytes={}-{}", part.start, part.end - 1)));
        let headers = || range.iter().chain(self.condition.iter().filter(|_| part.is_some()));
        let answer = penstock_http::send(
            &|| {
                headers().fold(self.client.get(&self.url), |request, (name, value)| {
                    request.header(name, value)
                })
            },
            cancel,
        )?;
        match answer.status() {
            StatusCode::PRECONDITION_FAILED => {
                Err(io::Error::other("it changed while it was read"))
            }
            // An empty file has no first byte.
            StatusCode::RANGE_NOT_SATISFIABLE if part == Some(0..1) => Ok(answer),
            status if status.is_success() => Ok(answer),
            status => Err(io::Error::other(format!("the server answers {status}"))),
        }
    }

    fn read(&self, part: Option<Range<u64>>, cancel: &Cancel) -> io::Result<Reader> {
        let mut answer = self.get(part.clone(), cancel)?;
        if part.is_some_and(|part| part.start > 0) && answer.status() != StatusCode::PARTIAL_CONTENT
        {
            return Err(io::Error::other("the server no longer gives a range of it"));
        }
        let cancel = cancel.clone();
        Ok(chunks(move || {
            wait(async || answer.chunk().await, &cancel)?.map_err(|error| failure(&error))
        }))
    }
}
