use penstock_sdk::{Definition, Library, Parameters, Reason, SimpleFilter, Verdict};

/// Keeps the messages that contain a text.
#[derive(Parameters)]
struct MyPlugin {
    /// What to look for.
    text: String,
    /// Keeps the other messages.
    #[parameter(default = false)]
    invert: bool,
}

impl SimpleFilter for MyPlugin {
    fn filter(&self, message: &[u8]) -> Result<Verdict, Reason> {
        let found = str::from_utf8(message)?.contains(&self.text);
        Ok(if found == self.invert { Verdict::Drop } else { Verdict::Keep })
    }
}

pub fn library() -> Library {
    Library::new("my-plugin", env!("CARGO_PKG_VERSION"))
        .with(Definition::simple_filter::<MyPlugin>("MyPlugin"))
}

penstock_sdk::export!(library);

#[test]
fn a_message_is_kept_dropped_or_rejected() {
    let filter = MyPlugin { text: "error".into(), invert: false };
    assert_eq!(filter.filter(b"an error"), Ok(Verdict::Keep));
    assert_eq!(filter.filter(b"all is well"), Ok(Verdict::Drop));
    assert!(filter.filter(b"\xFF").is_err());
}
