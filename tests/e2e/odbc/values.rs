//! Drawn values of a remote query into drawn columns. `PENSTOCK_VALUES_SEED` draws others.

use penstock_test_support::Postgres;
use penstock_test_support::databases::{Engine, RemoteDatabase};

use crate::common::scratch::Scratch;
use crate::local::values::formats::{self, Format};
use crate::local::values::property::{Draw, random};

#[test]
fn each_row_of_a_query_is_stored_as_it_came_or_rejected_on_both_targets() {
    let (remote, mut random) = (RemoteDatabase::start(Engine::PostgreSql), random(2));
    remote.run("ALTER DATABASE postgres SET TimeZone = 'UTC'");
    for scratch in [Scratch::new(), Scratch::on(Postgres::shared()).0] {
        let draw = Draw::new(Format::Odbc, &mut random);
        formats::fill(&remote, &draw.records, &draw.sources);
        draw.load_and_check(&scratch.with(&["-v", &format!("c={}", remote.connect())]));
    }
}
