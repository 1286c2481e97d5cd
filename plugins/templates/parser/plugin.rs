use penstock_sdk::{Definition, Library, Parameters, Reason, Row, SimpleParser};

/// Reads pairs such as `id=7 name=ann` into the columns of those names.
#[derive(Parameters)]
struct MyPlugin {
    /// What stands between two pairs.
    #[parameter(default = " ")]
    separator: char,
}

impl SimpleParser for MyPlugin {
    fn parse(&self, message: &[u8], row: &mut Row<'_>) -> Result<(), Reason> {
        for pair in str::from_utf8(message)?.split(self.separator) {
            let (name, value) = pair.split_once('=').ok_or("a pair has no =")?;
            row.set(name, value)?;
        }
        Ok(())
    }
}

pub fn library() -> Library {
    Library::new("my-plugin", env!("CARGO_PKG_VERSION"))
        .with(Definition::simple_parser::<MyPlugin>("MyPlugin"))
}

penstock_sdk::export!(library);
