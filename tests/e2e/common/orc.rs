//! Small ORC files.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};

/// A file with the column `a`.
pub fn orc(values: Vec<i64>) -> Vec<u8> {
    orc_of(Arc::new(Int64Array::from(values)))
}

pub fn orc_of(values: ArrayRef) -> Vec<u8> {
    let (batch, mut file) = (RecordBatch::try_from_iter([("a", values)]).unwrap(), Vec::new());
    let mut writer =
        orc_rust::ArrowWriterBuilder::new(&mut file, batch.schema()).try_build().unwrap();
    writer.write(&batch).and_then(|()| writer.close()).unwrap();
    file
}
