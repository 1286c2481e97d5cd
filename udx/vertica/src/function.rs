//! `WasmFunction` and `WasmTransform`.

use penstock_dataflow::Step;
use penstock_runtime::{Failure, Kind, Plugin};
use penstock_sdk::Values;
use penstock_sdk::contract::{Array, OpenRequest};
use penstock_udx::Log;

use crate::arguments::Arguments;
use crate::bridge::{Block, Cell, Column, Statement};
use crate::statement::{Handle, optional};
use crate::{Result, cells, guarded};

/// What a call that finishes no row is charged, so that one which gives little ends soon too.
const FULL_OUTPUT_BYTES: usize = 4 << 20;

pub(crate) struct Function {
    plugin: Plugin,
    instance: penstock_runtime::Function,
    arguments: Arguments,
    results: Vec<Column>,
    log: Log,
}

pub(crate) fn open_function(statement: &Statement, handle: &Handle) -> Result<Box<Function>> {
    guarded(|| {
        let kind = if statement.function == "WasmTransform" { Kind::Table } else { Kind::Scalar };
        let Step { plugin, arguments } = statement.named_step(kind)?;
        let request = OpenRequest {
            arguments,
            columns: plugin.description().arguments.clone(),
            properties: statement.style()?,
            ..OpenRequest::default()
        };
        let arguments = Arguments::new(&plugin, &statement.columns, &request)?;
        let instance = handle.log.during(|| plugin.open_function(request, &handle.context()));
        let instance = instance.map_err(|error| error.to_string())?;
        let length = optional(&statement.arguments()?, "length")?;
        let results = instance.columns().map(|column| Column::of_result(column, length));
        let results = results.collect::<Result<_>>()?;
        Ok(Box::new(Function { plugin, instance, arguments, results, log: handle.log.clone() }))
    })
}

impl Function {
    pub(crate) fn results(&self) -> Vec<Column> {
        self.results.clone()
    }

    /// Gives one row for each of `rows`, or for a transform any number.
    pub(crate) fn call(&mut self, rows: usize, cells: &[Cell], bytes: &[u8]) -> Result<Block> {
        guarded(|| {
            let (width, name) = (self.arguments.count(), self.plugin.name().to_owned());
            let (takes_nulls, mut called) = (self.plugin.is_called_on_null(), Vec::new());
            for row in 0..rows {
                let cells = &cells[row * width..][..width];
                if takes_nulls || !cells.iter().any(|cell| cell.is_null) {
                    self.arguments.push(cells, bytes).map_err(|it| format!("{name}: {it}"))?;
                    called.push(row);
                }
            }
            let arrays = self.arguments.take().map_err(|it| format!("{name}: {it}"))?;
            let mut block = self.log.clone().during(|| self.run(arrays, called.len()))?;
            if self.plugin.kind() == Kind::Scalar {
                let given = std::mem::replace(&mut block.cells, vec![cells::NULL; rows]);
                called.into_iter().zip(given).for_each(|(row, cell)| block.cells[row] = cell);
            }
            Ok(block)
        })
    }

    fn run(&mut self, mut arrays: Vec<Array>, mut length: usize) -> Result<Block> {
        let (mut block, mut charged) = (Block::default(), 0);
        while length > 0 {
            let values: Vec<Values<'_>> = arrays.iter().map(Values::Array).collect();
            let batch = self.instance.call(length, &values).map_err(|error| error.to_string())?;
            for row in 0..batch.sources.len() {
                let pushed = block.push_row(&self.results, &batch.columns, row);
                pushed.map_err(|cause| format!("{}: {cause}", self.plugin.name()))?;
            }
            match batch.progress.consumed as usize {
                0 => charged += FULL_OUTPUT_BYTES,
                used => {
                    arrays = arrays.iter().map(|array| array.slice(used..length)).collect();
                    length -= used;
                }
            }
            let given = block.bytes.len() + size_of_val(&block.cells[..]);
            if length > 0 && given.max(charged) as u64 > self.plugin.limits().output {
                let cause = "it keeps asking to be called again, past its cap of output";
                return Err(self.plugin.error(Failure::Contract(cause.into())).to_string());
            }
        }
        Ok(block)
    }
}
