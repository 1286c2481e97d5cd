use penstock_sdk::contract::{Rewritten, Scan};
use penstock_sdk::{Definition, Host, Library, Parameters, Result};

/// Asks the remote database for the wanted columns only.
#[derive(Parameters)]
struct MyPlugin {
    /// What the remote database puts around a name.
    #[parameter(default = '"')]
    quote: char,
}

/// It may leave out any of `scan.predicates`, since the host checks them again.
fn rewrite(scan: &Scan, _: &dyn Host) -> Result<Rewritten> {
    let MyPlugin { quote } = MyPlugin::read(&scan.arguments)?;
    let quoted = |&column: &u32| {
        let name = &scan.remote_columns[column as usize].name;
        format!("{quote}{}{quote}", name.replace(quote, &format!("{quote}{quote}")))
    };
    let names: Vec<String> = scan.wanted.iter().map(quoted).collect();
    let sql = format!("SELECT {} FROM ({}) AS q", names.join(", "), scan.query);
    Ok(Rewritten { sql, columns: scan.wanted.clone(), properties: Vec::new() })
}

pub fn library() -> Library {
    Library::new("my-plugin", env!("CARGO_PKG_VERSION"))
        .with(Definition::rewriter("MyPlugin", rewrite).parameters::<MyPlugin>())
}

penstock_sdk::export!(library);
