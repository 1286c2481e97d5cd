//! Sends rows to the server by a binary `COPY`.

use std::pin::pin;

use arrow_array::RecordBatch;
use bytes::{BufMut, BytesMut};
use futures_util::SinkExt;
use penstock_core::Result;
use penstock_pg_codec::Encoder;

use crate::client::Client;
use crate::error::ServerError;
use crate::wire::Wire;

/// The signature, no flags, and no extension.
const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";

/// The server reads one piece while the next is made.
const PIECE_BYTES: usize = 64 << 10;

/// `into` is a table with its list of columns. Each of `columns` is the place of one in a batch,
/// and a type that [takes](Wire::takes) it. The values must have been [checked](crate::check).
pub(crate) fn copy(
    client: &Client,
    into: &str,
    columns: &[(usize, Wire)],
    batches: &[RecordBatch],
) -> Result<u64, ServerError> {
    let sql = format!("COPY {into} FROM STDIN (FORMAT binary)");
    client.wait(async {
        let mut sink = pin!(client.raw.copy_in(&sql).await?);
        let mut piece = BytesMut::from(HEADER);
        for batch in batches {
            let encoder =
                |(index, wire): &(usize, Wire)| Encoder::new(batch.column(*index), wire.item());
            let encoders: Vec<_> = columns.iter().map(encoder).collect();
            for row in 0..batch.num_rows() {
                piece.put_i16(encoders.len() as i16);
                encoders.iter().for_each(|encoder| encoder.write(row, &mut piece));
                if piece.len() >= PIECE_BYTES {
                    sink.send(std::mem::replace(
                        &mut piece,
                        BytesMut::with_capacity(2 * PIECE_BYTES),
                    ))
                    .await?;
                }
            }
        }
        piece.put_i16(-1);
        sink.send(piece).await?;
        sink.finish().await
    })
}
