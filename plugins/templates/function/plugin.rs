use penstock_sdk::{Definition, Library, Parameters, Reason, SimpleScalar};

/// Counts the words of a text.
#[derive(Parameters)]
struct MyPlugin {
    /// What stands between two words.
    #[parameter(default = " ")]
    separator: char,
}

impl SimpleScalar for MyPlugin {
    const ARGUMENTS: &[&str] = &["text"];
    type Arguments<'a> = (&'a str,);
    type Value = i64;

    fn call(&self, (text,): (&str,)) -> Result<i64, Reason> {
        Ok(text.split(self.separator).filter(|word| !word.is_empty()).count().try_into()?)
    }
}

pub fn library() -> Library {
    Library::new("my-plugin", env!("CARGO_PKG_VERSION"))
        .with(Definition::simple_scalar::<MyPlugin>("MyPlugin"))
}

penstock_sdk::export!(library);

#[test]
fn a_run_of_separators_is_one() {
    assert_eq!(MyPlugin { separator: ' ' }.call((" two  words",)), Ok(2));
}
