//! Flex tables under PostgreSQL's own statements.

use penstock_test_support::Postgres;

use crate::common::scratch::Scratch;
use crate::local::flex_tables::names;

#[test]
fn a_copy_of_a_flex_table_has_no_keys_and_no_view_to_drop() {
    let (scratch, _) = Scratch::on(Postgres::shared());
    scratch
        .rows("CREATE FLEX TABLE t(); CREATE TABLE twin (LIKE t INCLUDING ALL); DROP TABLE twin");
    assert_eq!(names(&scratch), "t t_keys t_view");
}
