//! `penstock_read`: a load whose target is the query.

mod request;

use std::sync::Arc;
use std::time::Duration;

use arrow_array::{ArrayRef, BinaryArray, RecordBatch, StringArray, new_null_array};
use arrow_schema::DataType as Arrow;
use duckdb_neo::Result;
use duckdb_neo::bind_arguments::BindArgument;
use duckdb_neo::connection::Context;
use duckdb_neo::data_chunk::DataChunkRef;
use duckdb_neo::extension::Extension;
use duckdb_neo::table_function::{
    BindFunctionHandle, ExecColumnInfo, InitColumnData, TableFunctionBuilder,
    TableFunctionCallbacks,
};
use penstock_core::Reject;
use penstock_dataflow::{Next, Scan};
use penstock_duckdb_functions::{Chunks, failed};
use penstock_udx::Log;
use request::Request;

const NAME: &str = "penstock_read";

/// They follow the others, where rejects are kept.
const REJECT_COLUMNS: [(&str, Arrow); 2] =
    [("reject_reason", Arrow::Utf8), ("reject_data", Arrow::Binary)];

pub(crate) fn register(extension: &Extension) -> Result<()> {
    TableFunctionBuilder::new(NAME, request::signature(), Read).register(extension)
}

struct Read;

struct Reading {
    scan: Scan,
    log: Log,
}

impl TableFunctionCallbacks for Read {
    type BindData = Request;
    /// It starts with the first call for rows, which may never come.
    type LocalState = Option<(Reading, Chunks)>;
    type GlobalState = ();

    fn bind(
        &self,
        context: &Context,
        arguments: Vec<BindArgument>,
        result: BindFunctionHandle<'_>,
    ) -> Result<Request> {
        Request::bind(context, &arguments, &result)
    }

    fn init_global_state(
        &self,
        _: &Request,
        _: &Context,
        _: InitColumnData<'_>,
    ) -> Result<(Option<()>, Option<usize>)> {
        Ok((None, Some(1)))
    }

    fn init_local_state(
        &self,
        _: &Request,
        _: Option<&()>,
        _: &Context,
        _: InitColumnData<'_>,
    ) -> Result<Option<Self::LocalState>> {
        Ok(Some(None))
    }

    fn exec(
        &self,
        request: &Request,
        _: Option<&()>,
        reading: Option<&mut Self::LocalState>,
        context: &Context,
        output: DataChunkRef<'_>,
        _: ExecColumnInfo<'_>,
    ) -> Result<()> {
        let (reading, chunks) = match reading.ok_or_else(|| failed("the scan has no state"))? {
            Some(reading) => reading,
            none => {
                // A prepared statement may run after the setting has changed.
                crate::libraries::check_access(context, NAME)?;
                let log = Log::default();
                let scan = request.start(&log).map_err(wrong)?;
                none.insert((Reading { scan, log }, Chunks::default()))
            }
        };
        chunks.give(context, &request.schema, output, || reading.next(request, context))
    }
}

fn wrong(cause: impl std::fmt::Display) -> duckdb_neo::Error {
    failed(format!("{NAME}: {cause}"))
}

impl Reading {
    fn next(&mut self, request: &Request, context: &Context) -> Result<Option<RecordBatch>> {
        loop {
            let next = self.scan.next(Duration::from_secs(1));
            crate::write_log(&self.log, context)?;
            let columns = match next.map_err(wrong)? {
                Next::Idle => continue,
                Next::Done => return Ok(None),
                Next::Rows(rows) if request.keeps_rejects => {
                    let none =
                        REJECT_COLUMNS.map(|(_, kind)| new_null_array(&kind, rows.num_rows()));
                    [rows.columns(), &none].concat()
                }
                Next::Rows(rows) => rows.columns().to_vec(),
                Next::Rejects(rejects) if request.keeps_rejects => rejected(request, &rejects),
                // The load is about to fail with the first of them.
                Next::Rejects(_) => continue,
            };
            return RecordBatch::try_new(request.schema.clone(), columns).map(Some).map_err(wrong);
        }
    }
}

fn rejected(request: &Request, rejects: &[Reject]) -> Vec<ArrayRef> {
    let fields = request.schema.fields();
    let own = fields[..fields.len() - REJECT_COLUMNS.len()].iter();
    let reasons = StringArray::from_iter_values(rejects.iter().map(Reject::to_string));
    let data = BinaryArray::from_iter_values(rejects.iter().map(|reject| &reject.data));
    let nulls = own.map(|field| new_null_array(field.data_type(), rejects.len()));
    nulls.chain([Arc::new(reasons) as ArrayRef, Arc::new(data)]).collect()
}
