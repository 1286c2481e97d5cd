//! Streams a query on PostgreSQL through a cursor of our own.
//!
//! psqlODBC holds a whole result unless `UseDeclareFetch` is on, and with that on, version 13 crashes
//! the process when the connection is lost during a fetch.

use arrow_array::ArrayRef;

use crate::Result;
use crate::fetch::OnArrays;
use crate::remote::{Remote, Statement};

/// One `FETCH` aims at so many bytes in the driver, which takes some for each value too.
const FETCH_BYTES: usize = 4 << 20;
const VALUE_OVERHEAD: usize = 32;
const FIRST_ROWS: usize = 16;

/// It needs an open transaction. `read` runs one statement into a sink.
pub(crate) fn run(
    remote: &Remote,
    sql: &str,
    read: &dyn Fn(&str, OnArrays<'_>) -> Result<()>,
    sink: OnArrays<'_>,
) -> Result<()> {
    Statement::new(remote)?.execute(&format!("DECLARE penstock NO SCROLL CURSOR FOR {sql}"))?;
    let mut wanted = FIRST_ROWS;
    loop {
        let (mut rows, mut bytes) = (0, 0);
        read(&format!("FETCH {wanted} FROM penstock"), &mut |arrays: Vec<ArrayRef>| {
            rows += arrays.first().map_or(0, |array| array.len());
            let size = |array: &ArrayRef| {
                array.to_data().get_slice_memory_size().unwrap_or(0) + array.len() * VALUE_OVERHEAD
            };
            bytes += arrays.iter().map(size).sum::<usize>();
            sink(arrays)
        })?;
        if rows < wanted {
            return Statement::new(remote)?.execute("CLOSE penstock");
        }
        wanted = (FETCH_BYTES / (bytes / rows).max(1)).clamp(1, wanted * 8);
    }
}
