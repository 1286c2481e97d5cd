//! The ways to misbehave that all kinds of function share.

use std::hint::black_box;
use std::time::Duration;

use penstock_sdk::contract::OpenRequest;
use penstock_sdk::guest::bindings::penstock::plugin::host;
use penstock_sdk::{Arguments, Error, Result};

pub(crate) struct Fault {
    pub function: String,
    pub how: String,
    on: Vec<u8>,
    pub token: String,
}

impl Fault {
    pub(crate) fn new(request: &OpenRequest) -> Result<Self> {
        std::panic::set_hook(Box::new(|panic| host::log("panic", &panic.to_string())));
        let given = &request.arguments;
        let fault = Self {
            function: request.function.clone(),
            how: given.required("how")?,
            on: given.required("on")?,
            token: given.required("token")?,
        };
        while black_box(fault.how == "loop-at-open") {}
        Ok(fault)
    }

    #[inline(never)]
    pub(crate) fn strike(&self, value: &[u8]) -> Result<()> {
        if !value.starts_with(&self.on) {
            return Ok(());
        }
        let refused = |error: std::io::Error| Error::input(format!("it is refused: {error}"));
        match &*self.how {
            "loop" => while black_box(true) {},
            "grow" => loop {
                std::mem::forget(black_box(vec![1_u8; 1 << 20]));
            },
            "leak" => std::mem::forget(black_box(vec![1_u8; 1 << 20])),
            "recurse" => _ = recurse(0),
            "panic" => panic!("no luck with {}", self.token),
            "exit" => std::process::exit(1),
            "sleep" => loop {
                std::thread::sleep(Duration::from_secs(3600));
            },
            "log-flood" => loop {
                host::log("warn", "again \x1b[2J");
            },
            "print-flood" => loop {
                println!("again");
            },
            "read" => drop(std::fs::read(&self.token).map_err(refused)?),
            "write" => std::fs::write(&self.token, "written").map_err(refused)?,
            "connect" => _ = std::net::TcpStream::connect(&*self.token).map_err(refused)?,
            "environment" => {
                return Err(Error::input(format!(
                    "it sees {} variables",
                    std::env::vars_os().count()
                )));
            }
            _ => {}
        }
        Ok(())
    }
}

fn recurse(depth: u64) -> u64 {
    if black_box(true) { black_box(recurse(depth + 1)) + 1 } else { depth }
}
