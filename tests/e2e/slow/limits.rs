//! The limits that other tests lower, at their real sizes.

use crate::common::scratch::{Scratch, assert_has};

#[test]
fn a_record_is_at_most_32_mib() {
    let scratch = Scratch::new();
    scratch.write("in", format!("1|a\n2|\"{}", "x".repeat(40 << 20)));
    let error =
        scratch.error("CREATE TABLE t (n INT, s VARCHAR); COPY t FROM 'in' ENCLOSED BY '\"'");
    assert_has(&error, "in, line 2: a record is longer than the limit of 32 MiB");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
}
