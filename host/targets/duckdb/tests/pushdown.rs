//! Why this crate uses DuckDB's second C API: a table function is shown the query's filters, even
//! through a view, and DuckDB still applies those that the function only reads.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use duckdb_neo::bind_arguments::BindArgument;
use duckdb_neo::connection::Context;
use duckdb_neo::data_chunk::DataChunkRef;
use duckdb_neo::environment::{Environment, StorageLocation};
use duckdb_neo::signature::SignatureBuilder;
use duckdb_neo::table_function::*;
use duckdb_neo::{DuckDBType, Parameters, Result};

/// Gives the numbers 0 to 9 whatever it is asked, and notes the filters that it sees.
struct Digits(Arc<Mutex<Vec<String>>>);

impl TableFunctionCallbacks for Digits {
    type BindData = AtomicBool;
    type LocalState = ();
    type GlobalState = ();

    fn bind(
        &self,
        context: &Context,
        _: Vec<BindArgument>,
        result: BindFunctionHandle<'_>,
    ) -> Result<AtomicBool> {
        result.add_result_column("digit", &i64::logical_type(context)?)?;
        Ok(AtomicBool::new(false))
    }

    fn exec(
        &self,
        is_done: &AtomicBool,
        _: Option<&()>,
        _: Option<&mut ()>,
        _: &Context,
        mut output: DataChunkRef<'_>,
        _: ExecColumnInfo<'_>,
    ) -> Result<()> {
        let count = if is_done.swap(true, Ordering::SeqCst) { 0 } else { 10 };
        let mut digits = output.get_vector_at_mut::<i64>(0)?;
        digits.set_size(count)?;
        let mut writer = digits.writer()?;
        (0..count).try_for_each(|digit| writer.set(digit, Some(digit as i64)))
    }
}

impl TableFilterPushdownCallbacks for Digits {
    fn pushdown_filter(&self, _: &AtomicBool, _: &Context, pushed: PushdownData<'_>) -> Result<()> {
        for index in 0..pushed.filter_count()? {
            let filter = pushed.filter(index)?;
            let (column, constant) =
                (filter.child(0)?.reference_index()?, filter.child(1)?.get_constant_value()?);
            self.0
                .lock()
                .unwrap()
                .push(format!("column {column} {:?} {constant}", filter.expression_type()?));
        }
        Ok(())
    }
}

#[test]
fn a_filter_reaches_a_table_function_through_a_view_and_is_checked_again() -> Result<()> {
    let connection = Environment::new()?.open(StorageLocation::InMemory)?.connect()?;
    let seen = Arc::default();
    TableFunctionBuilder::new("digits", SignatureBuilder::new(), Digits(Arc::clone(&seen)))
        .with_filter_pushdown()
        .register(&connection)?;
    connection
        .execute("CREATE VIEW remote AS SELECT digit AS id FROM digits()", Parameters::None)?;

    let chunk = connection
        .query("SELECT count(*) FROM remote WHERE id > 6", Parameters::None)?
        .next_chunk()?
        .unwrap();
    assert_eq!(chunk.get_vector_at::<i64>(0)?.reader()?.get(0)?, Some(&3));
    assert_eq!(
        seen.lock().unwrap().first().map(String::as_str),
        Some("column 0 CompareGreaterThan 6")
    );
    Ok(())
}
