use clap::Args;
use penstock_core::Result;
use penstock_runtime::Mode;

use crate::reach::DatabaseOption;

#[derive(Args, Default)]
pub(crate) struct Options {
    #[command(flatten)]
    pub(super) database: DatabaseOption,

    /// Run these statements, and stop at the first that fails
    #[arg(short, long, value_name = "SQL", conflicts_with = "file", allow_hyphen_values = true)]
    pub(super) command: Vec<String>,

    /// Run this script; - is standard input
    #[arg(short, long)]
    pub(super) file: Option<String>,

    /// Do not align columns
    #[arg(short = 'A', long)]
    pub(super) no_align: bool,

    /// Print results as CSV
    #[arg(long, conflicts_with_all = ["no_align", "json", "expanded"])]
    pub(super) csv: bool,

    /// Print each row as a JSON object on a line
    #[arg(long, conflicts_with_all = ["no_align", "expanded"])]
    pub(super) json: bool,

    /// Print each value on a line of its own
    #[arg(short = 'x', long)]
    pub(super) expanded: bool,

    /// Write results to this file
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: Option<String>,

    /// Print each statement's time
    #[arg(short = 'i', long)]
    pub(super) timing: bool,

    /// Print rows only, with no headings and no count
    #[arg(short, long)]
    pub(super) tuples_only: bool,

    /// Print only results, warnings and errors
    #[arg(short, long)]
    pub(super) quiet: bool,

    /// What stands between columns with -A
    #[arg(short = 'F', long, value_name = "SEP", default_value = "|", allow_hyphen_values = true)]
    pub(super) field_separator: String,

    /// Change how results are printed, as \pset does
    #[arg(short = 'P', long, value_name = "NAME[=VALUE]")]
    pub(super) pset: Vec<String>,

    /// Set a variable, which SQL can use as :NAME
    #[arg(short = 'v', long = "variable", visible_alias = "set", value_name = "NAME=VALUE", value_parser = variable)]
    pub(super) variables: Vec<(String, String)>,

    /// Run the built-in plugins as components (wasm), natively (native), or each as suits it (auto)
    #[arg(long, value_name = "auto|wasm|native", default_value = "auto")]
    pub(super) plugin_mode: Mode,

    /// Print each statement before it runs
    #[arg(short, long)]
    pub(super) echo_queries: bool,
}

impl Options {
    pub(crate) fn demo(script: &str, brokers: &str) -> Self {
        Self {
            database: DatabaseOption { location: ":memory:".into() },
            command: vec![script.to_owned()],
            variables: vec![("brokers".into(), brokers.to_owned())],
            plugin_mode: Mode::Wasm,
            echo_queries: true,
            ..Self::default()
        }
    }
}

fn variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}
