//! A table stays quick however many loads it has had, and keeps no file that nothing names.

use std::io::Write;

use penstock_test_support::wait_for;

use super::lake::{Home, Lake, in_each_home};
use crate::common::scratch::numbered;
use crate::common::target::Target;

in_each_home!(old_snapshots_expire_and_manifests_are_merged);
fn old_snapshots_expire_and_manifests_are_merged(home: Home) {
    let (Home::Folder(target) | Home::Seaweed(target) | Home::Rest(target)) = home;
    let lake = Lake::in_scratch(target.scratch().with_limit("iceberg_snapshots", 10), home);
    lake.sql("CREATE TABLE lake.NS.t (id INT) PARTITION BY bucket(2, id)");
    lake.copy(0..1);
    let has_tag = home != Home::Folder(Target::DuckDb);
    if has_tag {
        lake.python("t = table('NS.t'); t.manage_snapshots().create_tag(t.current_snapshot().snapshot_id, 'first').commit()");
    }
    lake.sql(&(1..40).map(|id| lake.copy_of(id..id + 1) + ";").collect::<String>());
    let look = "
        count('NS.t'); t = table('NS.t'); now = t.current_snapshot()
        entries = [entry for manifest in now.manifests(t.io) for entry in manifest.fetch_manifest_entry(t.io)]
        print(len(t.snapshots()) <= 12, len(now.manifests(t.io)), now.summary['total-records'], len({entry.sequence_number for entry in entries}))
        print([len(t.scan(snapshot_id=tag.snapshot_id).to_arrow()) for name, tag in t.refs().items() if name == 'first'])";
    assert_eq!(
        lake.python(look),
        format!("40|40\nTrue 10 40 40\n{}", if has_tag { "[1]" } else { "[]" })
    );
    if let Home::Folder(_) = home {
        let count =
            |part: &str| lake.files("t/metadata").iter().filter(|name| name.contains(part)).count();
        assert!(
            count("snap-") <= 12 && count(".metadata.json") <= 22,
            "{:?}",
            lake.files("t/metadata")
        );
    }
}

#[test]
fn a_file_that_never_committed_is_deleted_once_it_is_old_and_no_other_is() {
    let lake = Lake::new(Home::Folder(Target::Postgres));
    lake.sql("CREATE TABLE lake.NS.t (id INT)");
    lake.copy(0..10);
    lake.python("append('NS.t', [{'id': 10}])");
    let kill_a_load = || {
        let (before, mut shell) =
            (lake.files("t/data").len(), lake.command(&["-q"]).spawn().unwrap());
        let script = lake.named(&format!(
            "BEGIN;\nCOPY lake.NS.t FROM STDIN;\n{}\\.\n",
            numbered(5, |id| id.to_string())
        ));
        shell.stdin.as_ref().unwrap().write_all(script.as_bytes()).unwrap();
        wait_for("its file", || (lake.files("t/data").len() > before).then_some(()));
        shell.kill().and_then(|()| shell.wait()).unwrap();
    };
    kill_a_load();
    lake.write(&lake.named("lake/NS/t/data/of-another-program.parquet"), "");
    lake.sh("find lake -type f -exec touch -d '4 days ago' {} +");
    kill_a_load();
    lake.copy(11..12);
    assert_eq!(lake.files("t/data").len(), 6);

    lake.sql("UPDATE penstock_catalog.iceberg_publications SET cleaned_at = 0");
    lake.copy(12..13);
    assert_eq!(lake.files("t/data").len(), 6);
    assert_eq!(lake.python("count('NS.t'); t = table('NS.t'); print(*sorted(len(t.scan(snapshot_id=s.snapshot_id).to_arrow()) for s in t.snapshots()))"), "13|13\n0 10 11 12 13");
}
