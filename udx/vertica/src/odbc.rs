//! `ODBCLoader`. The server takes it for a parser, but it ignores its input.

use penstock_odbc::{OdbcSource, Options, Prepared, Pushdown};
use penstock_runtime::Kind;
use penstock_sdk::contract::Argument;
use penstock_sdk::{Parameter, convert};

use crate::bridge::Statement;
use crate::load::Load;
use crate::parser::{self, Parser};
use crate::statement::{Handle, optional};
use crate::{Result, guarded, predicates};

/// The optimiser fills these for a query on an external table.
pub(crate) const PREDICATE: &str = "__pred_";
pub(crate) const PREDICATE_BYTES: i32 = 2048;
const PREDICATES: usize = 10;
const COLUMN_NAMES: &str = "__query_col_name__";
const COLUMN_PLACES: &str = "__query_col_idx__";

fn predicate_names() -> impl Iterator<Item = String> {
    (0..PREDICATES).map(|number| format!("{PREDICATE}{number}__"))
}

/// An incremental load keeps its watermark in the catalog, which a parser cannot reach.
pub(crate) fn parameters() -> impl Iterator<Item = Parameter> {
    let own = Options::parameters().into_iter().filter(|it| !it.name.starts_with("incremental"));
    let hidden = predicate_names().chain([COLUMN_NAMES, COLUMN_PLACES].map(String::from));
    own.chain(hidden.map(|name| Parameter::bytes(&name, "Set by the optimiser.")))
}

pub(crate) fn open_odbc(statement: &Statement, handle: &Handle) -> Result<Box<Parser>> {
    guarded(|| {
        let arguments = statement.arguments()?;
        let mut options = Options::new(&arguments).map_err(|error| error.message)?;
        apply(&statement.settings(), &mut options)?;
        let pushdown = pushdown(statement, &arguments, &options)?;
        let mut parser = Parser::new(statement, handle)?;
        let (mut plan, log) = (parser.plan.clone(), handle.log.clone());
        let columns = statement.columns.clone();
        let scan = handle.log.scan(plan.context.cancel.clone(), move |target| {
            // The server would leave a reject out of the query's answer.
            if pushdown.is_some() {
                plan.reject_limit = Some(1);
            }
            let mut prepared = Prepared::new(options, &plan, pushdown)?;
            prepared.notes.drain(..).for_each(|note| log.add(note));
            let given = &prepared.columns;
            plan.check = parser::check(given.iter().map(|&it| columns[it].clone()).collect());
            plan.columns = given.iter().map(|&it| plan.columns[it].clone()).collect();
            let mut source = OdbcSource::new(prepared, &plan);
            let report = penstock_dataflow::run(&plan, &mut source, target, &mut |_| {});
            report.map_err(|error| error.to_string())
        })?;
        parser.load = Some(Load::of(scan));
        Ok(parser)
    })
}

/// The session's parameters come before the statement's.
fn apply(settings: &[Argument], options: &mut Options) -> Result<()> {
    for (name, flag) in [
        ("src_rfilter", &mut options.pushes_predicates),
        ("src_cfilter", &mut options.prunes_columns),
    ] {
        if let Some(text) = optional::<Vec<u8>>(settings, name)? {
            let wrong = |_| format!("the session parameter {name} must be true or false");
            *flag = convert::boolean(&text).map_err(wrong)?;
        }
    }
    let query = optional::<String>(settings, "override_query")?;
    query.filter(|query| !query.trim().is_empty()).into_iter().for_each(|it| options.query = it);
    Ok(())
}

/// A plain `COPY` has none: it gives no predicates, and an empty list of columns.
fn pushdown(
    statement: &Statement,
    arguments: &[Argument],
    options: &Options,
) -> Result<Option<Pushdown>> {
    let mut texts: Vec<Vec<u8>> = Vec::new();
    for name in predicate_names() {
        texts.extend(optional(arguments, &name)?.filter(|text: &Vec<u8>| !text.is_empty()));
    }
    let listed = optional::<String>(arguments, COLUMN_PLACES)?.unwrap_or_default();
    if texts.is_empty() && listed.trim().is_empty() && options.rewriter.is_none() {
        return Ok(None);
    }
    let count = statement.columns.len() as u32;
    let place = |text: &str| text.trim().parse().ok().filter(|&place| place < count);
    let mut wanted: Vec<u32> = (0..count).collect();
    if options.prunes_columns && !listed.trim().is_empty() {
        let places: Option<Vec<u32>> = listed.split(',').map(place).collect();
        let places = places.ok_or(format!("{COLUMN_PLACES} names no columns: {listed}"))?;
        wanted.retain(|place| places.contains(place));
    }
    // One that fills its parameter may have been cut short.
    let whole = texts.iter().filter(|text| text.len() < PREDICATE_BYTES as usize);
    let texts = whole.filter_map(|text| str::from_utf8(text).ok());
    let predicates = predicates::nodes(texts.filter(|_| options.pushes_predicates), statement);
    let call = options.rewriter.as_deref().unwrap_or(penstock_odbc_rewrite::NAME);
    Ok(Some(Pushdown { rewriter: statement.step(Some(call), Kind::Rewriter)?, wanted, predicates }))
}
