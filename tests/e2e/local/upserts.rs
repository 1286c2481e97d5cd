//! The last record of a file for a key wins.

use crate::common::scratch::numbered;
use crate::common::target::{Target, on_both_targets};

on_both_targets!(files_are_read_in_their_order_however_large);
fn files_are_read_in_their_order_however_large(target: Target) {
    let scratch = target.scratch();
    let pad = "x".repeat(200);
    scratch.write(
        "1.csv",
        "id,n,pad\n".to_owned() + &numbered(120_000, |n| format!("{},{n},{pad}", n % 100)),
    );
    scratch.write("2.csv", "id,n,pad\n7,-1,\n");
    scratch.load(&["2.csv", "--into", "t", "--key", "id"], "").rows();
    assert_eq!(scratch.rows("COPY t FROM '*.csv' PARSER FCSVPARSER() UPSERT KEY (id)"), "120001");
    assert_eq!(
        scratch.rows("SELECT count(*) FROM t; SELECT id, n FROM t WHERE n <> 119900 + id"),
        "100\n7|-1"
    );

    scratch.load(&["-", "--into", "t", "--key", "ID"], "id,n\n7,1\n7,2\n").rows();
    assert_eq!(scratch.rows("SELECT n FROM t WHERE id = 7"), "2");
}
