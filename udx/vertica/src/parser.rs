//! `WasmParser`, and the way of any load's rows and rejects to the server.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatch};
use penstock_core::{Check, Reject};
use penstock_dataflow::{Next, Plan, Step};
use penstock_runtime::Kind;
use penstock_udx::Log;

use crate::bridge::{Block, Column, Moved, Parsed, State, Statement, Type};
use crate::intake::Intake;
use crate::load::Load;
use crate::statement::Handle;
use crate::{Result, guarded};

pub(crate) struct Parser {
    pub plan: Plan,
    pub load: Option<Load>,
    /// There is none where the load has a source of its own.
    intake: Option<Intake>,
    columns: Vec<Column>,
    log: Log,
    rejects: VecDeque<Reject>,
}

pub(crate) fn open_parser(statement: &Statement, handle: &Handle) -> Result<Box<Parser>> {
    guarded(|| {
        let step = statement.named_step(Kind::Parser)?;
        let intake = Intake::new(statement, &step)?;
        let mut parser = Parser::with_step(statement, Some(step), handle)?;
        parser.intake = Some(intake);
        Ok(parser)
    })
}

/// Finds the values that the contract's types hold and the server's do not.
pub(crate) fn check(columns: Vec<Column>) -> Option<Arc<Check>> {
    let may_not_fit =
        |it: &Column| matches!(it.kind, Type::TimeTz | Type::Interval | Type::IntervalYm);
    columns.iter().any(may_not_fit).then(|| -> Arc<Check> {
        Arc::new(move |arrays| {
            let mut block = Block::default();
            let fault = |row| Some((row, block.push_row(&columns, arrays, row).err()?));
            (0..arrays[0].len()).filter_map(fault).collect()
        })
    })
}

impl Parser {
    /// For a load that has a source of its own.
    pub(crate) fn new(statement: &Statement, handle: &Handle) -> Result<Box<Self>> {
        Self::with_step(statement, None, handle)
    }

    fn with_step(
        statement: &Statement,
        parser: Option<Step>,
        handle: &Handle,
    ) -> Result<Box<Self>> {
        let columns = statement.columns.clone();
        let mut plan = Plan {
            parser,
            columns: statement.wanted()?,
            style: statement.style()?,
            check: check(columns.clone()),
            context: handle.context(),
            ..Plan::default()
        };
        plan.allow(statement.allowed()?)?;
        let (log, rejects) = (handle.log.clone(), VecDeque::new());
        Ok(Box::new(Self { plan, load: None, intake: None, columns, log, rejects }))
    }

    pub(crate) fn feed(&mut self, data: &[u8], lengths: &[u64], is_last: bool) -> Result<Moved> {
        guarded(|| {
            if let (None, Some(intake)) = (&self.load, &self.intake)
                && let Some(shapes) = intake.shapes(data, lengths, is_last)?
            {
                self.load = Some(Load::start(self.plan.clone(), shapes, &self.log)?);
            }
            self.load.as_mut().map_or(Ok(Moved::default()), |it| it.feed(data, lengths, is_last))
        })
    }

    pub(crate) fn give(&mut self) -> Result<Parsed> {
        guarded(|| {
            if let Some(Reject { data, reason, .. }) = self.rejects.pop_front() {
                let block = Block { bytes: data, ..Block::default() };
                return Ok(Parsed { state: State::Rejected, block, reason });
            }
            let mut block = Block::default();
            let state = match self.load.as_mut().map_or(Ok(None), Load::next)? {
                None => State::Hungry,
                Some(Next::Done) => State::Done,
                Some(Next::Idle) => State::Busy,
                Some(Next::Rows(rows)) => {
                    block = self.block(&rows)?;
                    State::Busy
                }
                Some(Next::Rejects(rejects)) => {
                    self.rejects = rejects.into();
                    State::Busy
                }
            };
            Ok(Parsed { state, block, reason: String::new() })
        })
    }

    /// A column that was not fetched is NULL.
    fn block(&self, rows: &RecordBatch) -> Result<Block> {
        let none = || Arc::new(BooleanArray::new_null(rows.num_rows())) as _;
        let array =
            |column: &Column| rows.column_by_name(&column.name).cloned().unwrap_or_else(none);
        let (arrays, mut block): (Vec<_>, _) =
            (self.columns.iter().map(array).collect(), Block::default());
        (0..rows.num_rows()).try_for_each(|row| block.push_row(&self.columns, &arrays, row))?;
        Ok(block)
    }
}
