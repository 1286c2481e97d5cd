//! Holds every database to what the traits of `host/core` promise.

use std::fs;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use penstock_catalog::checkpoints::TableCheckpoints;
use penstock_core::{
    Assignment, Cancel, Checkpoint, ErrorKind, Mapping, Origin, Place, Position, Reject, Result,
    Rows, Transaction, Warnings, WriteRequest, Written,
};
use penstock_runtime::{Mode, Runtime};
use penstock_session::{Instance, Session};
use penstock_test_support::{Postgres, wait_for};

use crate::common::relay::Relay;
use crate::common::scratch::Scratch;
use crate::common::target::{Target, on_both_targets};

/// What [`landed`] gives before and after the commit of [`load`].
const NOTHING: &str = "0 0 0";
const ALL: &str = "3 1 1";

fn open(location: &str) -> Instance {
    Instance::open(location, Arc::new(Runtime::new(Mode::Native, None)), penstock_cli::registry())
        .unwrap()
}

/// Makes the table `t`, its table of rejects, and its checkpoint.
fn set_up(location: &str) -> Instance {
    let instance = open(location);
    let session = Session::new(&instance).unwrap();
    session.database().execute("CREATE TABLE t (n BIGINT CHECK (n > 0))", &[]).unwrap();
    let transaction = session.database().begin("BEGIN").unwrap();
    session.database().reject_table(&["r".into()], 0).unwrap();
    checkpoints(&session).advance(&*transaction, vec![Checkpoint::new("split".into())]).unwrap();
    transaction.commit().unwrap();
    instance
}

/// Two sessions on a new database.
fn sessions(target: Target) -> (Session, Session, Scratch) {
    let scratch = target.scratch();
    let instance = set_up(scratch.database.as_deref().unwrap_or(":memory:"));
    (Session::new(&instance).unwrap(), Session::new(&instance).unwrap(), scratch)
}

fn checkpoints(session: &Session) -> TableCheckpoints<'_> {
    TableCheckpoints::of(
        session.catalog(),
        &session.database().describe(&["t".into()]).unwrap(),
        "",
    )
    .unwrap()
}

fn write(
    session: &Session,
    transaction: &dyn Transaction,
    numbers: &[i64],
    validates: bool,
) -> Result<Written> {
    let column: ArrayRef = Arc::new(Int64Array::from(numbers.to_vec()));
    let batch = RecordBatch::try_from_iter_with_nullable([("n", column, true)]).unwrap();
    let assignment = Assignment {
        column: "n".into(),
        expression: "n".into(),
        field: Some("n".into()),
        ..Assignment::default()
    };
    let mut writer = session.database().writer(WriteRequest {
        table: &session.database().describe(&["t".into()])?,
        schema: batch.schema(),
        mapping: Mapping { assignments: vec![assignment], ..Mapping::default() },
        validates,
        search_limit: None,
        evaluator: &|| session.evaluator(),
        cancel: Cancel::default(),
        warnings: Warnings::default(),
    })?;
    writer.start(transaction)?;
    writer.write(transaction, vec![batch])
}

/// Moves the checkpoint from the version that it was made with.
fn advance(session: &Session, transaction: &dyn Transaction) -> Result<()> {
    let key = vec!["split".into()];
    let moved =
        Checkpoint { key, position: Position { offset: 4, ..Position::default() }, version: 1 };
    checkpoints(session).advance(transaction, vec![moved])
}

/// Writes three rows and a reject, and moves the checkpoint.
fn load(session: &Session) -> Box<dyn Transaction> {
    let transaction = session.database().begin("BEGIN").unwrap();
    assert_eq!(write(session, &*transaction, &[1, 2, 3], false).unwrap().rows, 3);
    let reject = Reject {
        place: Arc::new(Place::File("in".into())),
        origin: Origin::exactly(4),
        stage: "parser".into(),
        data: b"four".into(),
        reason: "it is no number".into(),
        header: None,
    };
    session.database().reject_table(&["r".into()], 1).unwrap().write(&[reject], 0).unwrap();
    advance(session, &*transaction).unwrap();
    transaction
}

/// The count of rows, that of rejects, and the checkpoint's version.
fn landed(session: &Session) -> String {
    let sql = "SELECT concat_ws(' ', (SELECT count(*) FROM t), (SELECT count(*) FROM r), offset_version - 1) FROM penstock_catalog.checkpoints";
    session.database().value(sql, &[]).unwrap()
}

on_both_targets!(rows_rejects_and_checkpoints_land_together_or_not_at_all);
fn rows_rejects_and_checkpoints_land_together_or_not_at_all(target: Target) {
    let (one, other, _scratch) = sessions(target);
    drop(load(&one));
    assert_eq!([landed(&one), landed(&other)], [NOTHING; 2]);
    let transaction = load(&one);
    assert_eq!([landed(&one), landed(&other)], [ALL, NOTHING]);
    transaction.commit().unwrap();
    assert_eq!(landed(&other), ALL);
}

on_both_targets!(a_checkpoint_that_has_moved_is_a_conflict);
fn a_checkpoint_that_has_moved_is_a_conflict(target: Target) {
    let (one, other, _scratch) = sessions(target);
    let late = other.database().begin("BEGIN").unwrap();
    write(&other, &*late, &[7], false).unwrap();
    load(&one).commit().unwrap();
    assert_eq!(advance(&other, &*late).unwrap_err().kind, ErrorKind::Conflict);
    drop(late);
    assert_eq!(landed(&other), ALL);
}

on_both_targets!(of_loads_that_race_for_a_checkpoint_one_commits);
fn of_loads_that_race_for_a_checkpoint_one_commits(target: Target) {
    let (session, _, _scratch) = sessions(target);
    let instance = session.instance();
    let race = || {
        let session = Session::new(instance)?;
        let transaction = session.database().begin("BEGIN")?;
        write(&session, &*transaction, &[1], false)?;
        advance(&session, &*transaction)?;
        transaction.commit()
    };
    let ends = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(race)).map(|thread| thread.join().unwrap())
    });
    let kinds: Vec<_> = ends.into_iter().filter_map(Result::err).map(|error| error.kind).collect();
    assert_eq!(kinds, [ErrorKind::Conflict; 3]);
    assert_eq!(landed(&session), "1 0 1");
}

on_both_targets!(a_transaction_that_has_failed_does_not_seem_to_commit);
fn a_transaction_that_has_failed_does_not_seem_to_commit(target: Target) {
    let (session, _, _scratch) = sessions(target);
    let transaction = load(&session);
    assert_eq!(
        write(&session, &*transaction, &[-1], false).unwrap_err().kind,
        ErrorKind::Constraint
    );
    assert_ne!(transaction.commit().unwrap_err().kind, ErrorKind::Lost);
    assert_eq!(landed(&session), NOTHING);
}

on_both_targets!(a_writer_that_validates_names_the_rows_that_it_refuses);
fn a_writer_that_validates_names_the_rows_that_it_refuses(target: Target) {
    let (session, other, _scratch) = sessions(target);
    let transaction = session.database().begin("BEGIN").unwrap();
    let Written { rows, refused, .. } =
        write(&session, &*transaction, &[1, -2, 3, -4, 5], true).unwrap();
    let mut refused: Vec<_> = refused.into_iter().map(|(row, _)| row).collect();
    refused.sort_unstable();
    assert_eq!((rows, refused, &*landed(&other)), (3, vec![1, 3], NOTHING));
    transaction.commit().unwrap();
    assert_eq!(other.database().value("SELECT sum(n) FROM t", &[]).unwrap(), "9");
}

on_both_targets!(a_transaction_outlives_an_attempt_and_a_missing_table);
fn a_transaction_outlives_an_attempt_and_a_missing_table(target: Target) {
    let (session, _, _scratch) = sessions(target);
    let (database, transaction) = (session.database(), load(&session));
    assert!(database.describe(&["missing".into()]).is_err_and(|error| error.kind.is_of_text()));
    for (sql, kind, at) in [
        ("SELECT n, é FROM t", ErrorKind::UnknownColumn, 10),
        ("SELECT 'é' FROM FROM", ErrorKind::Syntax, 17),
    ] {
        let error = transaction
            .attempt(&mut || database.run(sql, &[], &mut Rows::default()).map(drop))
            .unwrap_err();
        assert_eq!((error.kind, error.at), (kind, Some(at)), "{error}");
    }
    transaction.commit().unwrap();
    assert_eq!(landed(&session), ALL);
}

on_both_targets!(a_lease_has_one_holder_or_several_who_share_it);
fn a_lease_has_one_holder_or_several_who_share_it(target: Target) {
    let (one, other, _scratch) = sessions(target);
    let third = Session::new(other.instance()).unwrap();
    let take = |session: &Session, is_shared| session.database().lease("t", is_shared).unwrap();
    let alone = take(&one, false).unwrap();
    assert!(take(&other, false).is_none() && take(&other, true).is_none());
    drop((alone, one));
    let _shared = wait_for("the lease to be free", || take(&other, true));
    assert!(take(&third, false).is_none());
    assert!(take(&third, true).is_some());
}

/// Has a load's process die, or its connection break, just before or just after its commit takes effect.
/// Gives what the next process finds.
fn after_fault(target: Target, has_committed: bool) -> String {
    let scratch = target.scratch();
    let location = match &scratch.owned_database {
        Some(name) => {
            let relay = Relay::to(Postgres::shared().port);
            let session = Session::new(&set_up(&relay.url(name))).unwrap();
            relay.cut_at_commit(has_committed);
            assert_eq!(load(&session).commit().unwrap_err().kind, ErrorKind::Lost);
            wait_for("the server to end the connection", || {
                let open =
                    format!("SELECT count(*) FROM pg_stat_activity WHERE datname = '{name}'");
                (Postgres::shared().run("me", "postgres", &open).trim() == "0").then_some(())
            });
            relay.url(name)
        }
        None => {
            let session =
                Session::new(&set_up(scratch.path("live.duckdb").to_str().unwrap())).unwrap();
            let transaction = load(&session);
            let _open = if has_committed {
                transaction.commit().map(|()| None).unwrap()
            } else {
                Some(transaction)
            };
            // The files as a crash would leave them.
            for end in ["duckdb", "duckdb.wal"] {
                fs::copy(
                    scratch.path(&format!("live.{end}")),
                    scratch.path(&format!("crashed.{end}")),
                )
                .unwrap();
            }
            scratch.path("crashed.duckdb").display().to_string()
        }
    };
    landed(&Session::new(&open(&location)).unwrap())
}

on_both_targets!(a_fault_on_either_side_of_the_commit_leaves_all_or_nothing);
fn a_fault_on_either_side_of_the_commit_leaves_all_or_nothing(target: Target) {
    assert_eq!(
        [false, true].map(|has_committed| after_fault(target, has_committed)),
        [NOTHING, ALL]
    );
}
