//! A web server in front of a test's REST catalog, which can hold, spoil or answer a request.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::thread::spawn;

use crate::common::scratch::Ran;
use crate::common::web::answer;

pub struct Request {
    /// In lower case.
    pub head: String,
    pub body: String,
    line: String,
    server: String,
}

impl Request {
    pub fn adds_snapshot(&self) -> bool {
        self.body.contains("add-snapshot")
    }

    /// The status and the body of the catalog's answer.
    pub fn forward(&self) -> (String, String) {
        let Self { line, body, server, .. } = self;
        let (method, rest) = line.split_once(' ').unwrap();
        let url = format!("http://{server}{}", rest.split(' ').next().unwrap());
        let mut curl = Command::new("curl");
        curl.args([
            "--silent",
            "--noproxy",
            "*",
            "-X",
            method,
            "-H",
            "content-type: application/json",
            "-w",
            "%{http_code}",
            &url,
        ]);
        curl.args(["--data-binary", "@-"].iter().filter(|_| !body.is_empty()));
        let said =
            Ran::fed(curl.stdin(Stdio::piped()).stdout(Stdio::piped()), body.as_bytes()).rows();
        let (body, status) = said.split_at(said.len() - 3);
        (format!("{status} Forwarded"), body.to_owned())
    }
}

/// Gives its URI. Where `handle` gives no status and body, the connection is closed with no answer.
pub fn gateway(
    server: &str,
    handle: impl Fn(&Request) -> Option<(String, String)> + Send + Sync + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (uri, server, handle) =
        (format!("http://{}", listener.local_addr().unwrap()), server.to_owned(), Arc::new(handle));
    spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let (server, handle) = (server.clone(), handle.clone());
            spawn(move || {
                let mut reader = BufReader::new(&stream);
                let lines: Vec<_> = reader
                    .by_ref()
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty())
                    .collect();
                let head = lines.join("\n").to_lowercase();
                let length = head
                    .lines()
                    .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                let mut body = String::new();
                reader.take(length.unwrap_or(0)).read_to_string(&mut body).ok()?;
                let (status, body) =
                    handle(&Request { head, body, line: lines.first()?.clone(), server })?;
                stream.write_all(answer(&status, &body).as_bytes()).ok()
            });
        }
    });
    uri
}
