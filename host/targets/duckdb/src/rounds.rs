//! The table function through which batches reach an `INSERT … SELECT`.
//!
//! An appender is one thread. This way DuckDB writes in parallel, and evaluates column expressions
//! and defaults. A round is complete before its statement starts, so DuckDB's threads never wait.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use duckdb_neo::bind_arguments::BindArgument;
use duckdb_neo::connection::Context;
use duckdb_neo::data_chunk::DataChunkRef;
use duckdb_neo::signature::{FunctionParameter, SignatureBuilder};
use duckdb_neo::table_function::{
    BindFunctionHandle, ExecColumnInfo, InitColumnData, OrderPreservation, TableFunctionBuilder,
    TableFunctionCallbacks,
};
use duckdb_neo::{Error, Result};
use parking_lot::Mutex;
use penstock_dataflow::split_off_rows;
use penstock_duckdb_functions::{Chunks, declare_columns};

const FUNCTION: &str = "penstock_round";

/// The rows of a DuckDB row group. A thread that writes fewer has them copied a second time, so
/// a round gets a thread for each full group only, and threads take a group at a time. With one
/// thread, rows keep their order.
pub(crate) const ROW_GROUP: usize = 122_880;

/// The rounds that are being written, under numbers that another session cannot guess.
#[derive(Default)]
pub(crate) struct Rounds(Mutex<HashMap<u64, Arc<Round>>>);

struct Round {
    schema: SchemaRef,
    rows: usize,
    /// Those that no thread has taken.
    batches: Mutex<Vec<RecordBatch>>,
}

impl Round {
    fn threads(&self) -> usize {
        (self.rows / ROW_GROUP).max(1)
    }

    fn take_group(&self) -> Vec<RecordBatch> {
        let mut batches = self.batches.lock();
        let rest = split_off_rows(&mut batches, ROW_GROUP);
        std::mem::replace(&mut batches, rest)
    }
}

impl Rounds {
    pub(crate) fn register(connection: &duckdb_neo::connection::Connection) -> Result<Arc<Self>> {
        let rounds = Arc::new(Self::default());
        let signature = SignatureBuilder::new().param(FunctionParameter::new::<u64>("round"));
        TableFunctionBuilder::new(FUNCTION, signature, Scan(rounds.clone()))
            .register(connection)?;
        Ok(rounds)
    }

    /// Gives `run` the SQL by which one statement can read the batches.
    pub(crate) fn with<T>(
        &self,
        schema: SchemaRef,
        batches: Vec<RecordBatch>,
        run: impl FnOnce(&str) -> T,
    ) -> T {
        let (id, rows) =
            (RandomState::new().hash_one(()), batches.iter().map(RecordBatch::num_rows).sum());
        self.0.lock().insert(id, Arc::new(Round { schema, rows, batches: Mutex::new(batches) }));
        let result = run(&format!("{FUNCTION}({id}::UBIGINT)"));
        self.0.lock().remove(&id);
        result
    }
}

struct Scan(Arc<Rounds>);

impl TableFunctionCallbacks for Scan {
    type BindData = Arc<Round>;
    /// The rest of a thread's batch, and of its group.
    type LocalState = (Chunks, VecDeque<RecordBatch>);
    type GlobalState = ();

    fn bind(
        &self,
        context: &Context,
        arguments: Vec<BindArgument>,
        result: BindFunctionHandle<'_>,
    ) -> Result<Arc<Round>> {
        let id =
            arguments.first().and_then(|argument| argument.value.as_ref()?.get::<u64>().ok()?);
        let round = id.and_then(|id| self.0.0.lock().get(&id).cloned());
        let round =
            round.ok_or_else(|| Error::invalid_input(format!("{FUNCTION} serves COPY only")))?;
        declare_columns(context, &round.schema, &result)?;
        result.set_cardinality(round.rows, true)?;
        result.set_order(if round.threads() > 1 {
            OrderPreservation::None
        } else {
            OrderPreservation::Insertion
        })?;
        Ok(round)
    }

    fn init_global_state(
        &self,
        round: &Arc<Round>,
        _: &Context,
        _: InitColumnData<'_>,
    ) -> Result<(Option<()>, Option<usize>)> {
        Ok((None, Some(round.threads())))
    }

    fn init_local_state(
        &self,
        _: &Arc<Round>,
        _: Option<&()>,
        _: &Context,
        _: InitColumnData<'_>,
    ) -> Result<Option<Self::LocalState>> {
        Ok(Some(Default::default()))
    }

    fn exec(
        &self,
        round: &Arc<Round>,
        _: Option<&()>,
        state: Option<&mut Self::LocalState>,
        context: &Context,
        output: DataChunkRef<'_>,
        _: ExecColumnInfo<'_>,
    ) -> Result<()> {
        let (chunks, group) = state.ok_or_else(|| Error::api_error("the scan has no state"))?;
        chunks.give(context, &round.schema, output, || {
            if group.is_empty() {
                *group = round.take_group().into();
            }
            Ok(group.pop_front())
        })
    }
}
