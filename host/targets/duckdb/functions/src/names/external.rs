//! The table function behind each external table, which is a view of it.
//!
//! It takes note of DuckDB's filters but accepts none, so DuckDB still applies them all.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use duckdb_neo::Result;
use duckdb_neo::bind_arguments::BindArgument;
use duckdb_neo::connection::{Connection, Context};
use duckdb_neo::data_chunk::DataChunkRef;
use duckdb_neo::signature::{FunctionParameter, SignatureBuilder};
use duckdb_neo::table_function::{
    BindFunctionHandle, ExecColumnInfo, InitColumnData, PushdownData, TableFilterPushdownCallbacks,
    TableFunctionBuilder, TableFunctionCallbacks,
};
use parking_lot::{Mutex, MutexGuard};
use penstock_sdk::contract::Node;

use crate::{Chunks, Functions, declare_columns, failed, predicates, settings};

/// The name of the table function behind external tables. Views in users' databases call it with
/// the text of `CREATE EXTERNAL TABLE`.
pub const EXTERNAL: &str = "penstock_external";

/// One use of an external table in a query.
pub struct ExternalScan {
    pub definition: String,
    pub time_zone: String,
    predicates: Mutex<Vec<Node>>,
}

impl ExternalScan {
    /// The query's filters on the table, which are complete once the query is planned.
    pub fn predicates(&self) -> MutexGuard<'_, Vec<Node>> {
        self.predicates.lock()
    }
}

/// The rows of an external table. Dropping the iterator ends the scan.
pub type ScanBatches = Box<dyn Iterator<Item = std::result::Result<RecordBatch, String>> + Send>;

/// Reads external tables for one session.
pub trait Scanner: Send + Sync {
    /// Gives the table's columns, and a guess at its number of rows.
    fn bind(&self, scan: &Arc<ExternalScan>) -> std::result::Result<(SchemaRef, usize), String>;

    /// Starts reading the table. The batches have the columns at the indexes `wanted`, in that
    /// order.
    fn start(&self, scan: &Arc<ExternalScan>, wanted: Vec<usize>) -> ScanBatches;
}

pub(crate) fn register(connection: &Connection, functions: &Arc<Functions>) -> Result<()> {
    let signature = SignatureBuilder::new().param(FunctionParameter::new::<String>("definition"));
    TableFunctionBuilder::new(EXTERNAL, signature, External(functions.clone()))
        .with_projection_pushdown(true)
        .with_filter_pushdown()
        .register(connection)
}

struct External(Arc<Functions>);

struct BoundScan {
    scanner: Arc<dyn Scanner>,
    scan: Arc<ExternalScan>,
    schema: SchemaRef,
}

struct ScanState {
    wanted: Vec<usize>,
    schema: Schema,
    /// It starts with the first call for rows, which may never come.
    batches: Mutex<Option<ScanBatches>>,
}

impl TableFunctionCallbacks for External {
    type BindData = BoundScan;
    type LocalState = Chunks;
    type GlobalState = ScanState;

    fn bind(
        &self,
        context: &Context,
        arguments: Vec<BindArgument>,
        result: BindFunctionHandle<'_>,
    ) -> Result<BoundScan> {
        let definition =
            arguments.first().and_then(|argument| argument.value.as_ref()?.get::<String>().ok()?);
        let scanner = self.0.session(context)?.scanner;
        let scanner = scanner.ok_or_else(|| failed("only a session can read an external table"))?;
        let scan = Arc::new(ExternalScan {
            definition: definition.unwrap_or_default(),
            time_zone: settings::text(&context.config()?.get_value("TimeZone")?.0)?
                .unwrap_or_default(),
            predicates: Mutex::default(),
        });
        let (schema, rows) = scanner.bind(&scan).map_err(failed)?;
        declare_columns(context, &schema, &result)?;
        result.set_cardinality(rows, false)?;
        Ok(BoundScan { scanner, scan, schema })
    }

    fn init_global_state(
        &self,
        bound: &BoundScan,
        _: &Context,
        columns: InitColumnData<'_>,
    ) -> Result<(Option<ScanState>, Option<usize>)> {
        let wanted = (0..columns.count()?).map(|index| columns.get_column_index(index));
        let wanted = wanted.collect::<Result<Vec<_>>>()?;
        let schema = bound.schema.project(&wanted).map_err(failed)?;
        Ok((Some(ScanState { wanted, schema, batches: Mutex::default() }), Some(1)))
    }

    fn init_local_state(
        &self,
        _: &BoundScan,
        _: Option<&ScanState>,
        _: &Context,
        _: InitColumnData<'_>,
    ) -> Result<Option<Self::LocalState>> {
        Ok(Some(Chunks::default()))
    }

    fn exec(
        &self,
        bound: &BoundScan,
        state: Option<&ScanState>,
        chunks: Option<&mut Self::LocalState>,
        context: &Context,
        output: DataChunkRef<'_>,
        _: ExecColumnInfo<'_>,
    ) -> Result<()> {
        let (state, chunks) = state.zip(chunks).ok_or_else(|| failed("the scan has no state"))?;
        chunks.give(context, &state.schema, output, || {
            let mut batches = state.batches.lock();
            let batches = batches
                .get_or_insert_with(|| bound.scanner.start(&bound.scan, state.wanted.clone()));
            batches.next().transpose().map_err(failed)
        })
    }
}

impl TableFilterPushdownCallbacks for External {
    fn pushdown_filter(
        &self,
        bound: &BoundScan,
        _: &Context,
        data: PushdownData<'_>,
    ) -> Result<()> {
        predicates::add_all(&data, &mut bound.scan.predicates())
    }
}
