//! Inputs that hold several files or tables: folders, archives and workbooks.

use penstock_test_support::{installed, root};

use crate::common::scratch::{Scratch, assert_has, numbered};

const BOTH: &str = "n BIGINT, s VARCHAR\n1|a\n2|b";

/// Threads share the files, so the rows are put in order.
#[track_caller]
fn loaded(scratch: &Scratch, line: &str) -> String {
    super::guesses::loaded_by(scratch, line, "ORDER BY ALL")
}

fn with_parts() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("d/one.csv", "n,s\n1,a\n");
    scratch.write("d/two.csv", "s,n\nb,2\n");
    scratch
}

#[test]
fn several_files_load_as_one_however_they_are_packed() {
    let scratch = with_parts();
    scratch.write("README.md", "# About\n\nTwo files.\n");
    scratch.write("d/_committed_12", "{}");
    scratch.sh("zip -q all.zip d/*.csv README.md; tar cf all.tar d/*.csv; tar cJf all.tar.xz d/*.csv; tar czf all.tgz all.zip; \
                xz -c d/one.csv >a.xz");
    for input in [
        "d",
        "d/one.csv d/two.csv",
        "a.xz d/two.csv",
        "all.zip",
        "all.tar",
        "all.tar.xz",
        "all.tgz",
        "- <all.zip",
    ] {
        assert_eq!(loaded(&scratch, input), BOTH, "{input}");
    }
    assert_eq!(loaded(&scratch, "all.zip --members '*two*'"), "s VARCHAR, n BIGINT\nb|2");
    assert_has(&scratch.refused("load d --members '*' --into t"), "MEMBERS");

    scratch.line("load all.zip --into t").rows();
    scratch.line("load all.zip --into t").rows();
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "2");
}

#[test]
fn a_damaged_or_swelling_archive_loads_nothing() {
    let scratch = with_parts().with_limit("unpacked-bytes", 10_000);
    scratch.write("large.csv", numbered(50_000, |_| "1,a".into()));
    scratch.sh("zip -q large.zip large.csv; zip -q0 all.zip d/*; head -c 100 all.zip >cut.zip; sed s/b,2/b,3/ all.zip >changed.zip");
    for name in ["large.zip", "cut.zip", "changed.zip"] {
        assert_has(&scratch.refused(&format!("load {name} --into t")), name);
    }
    assert_has(&scratch.error("SELECT * FROM t"), "does not exist");
}

#[test]
fn the_names_of_hives_folders_become_columns() {
    let scratch = Scratch::new();
    scratch.write("h/year=2024/town=Bern/part.csv", "n\n1\n");
    scratch.write("h/year=2025/town=Le%20Mans/part.csv", "n\n2\n");
    assert_eq!(
        loaded(&scratch, "h"),
        "n BIGINT, year BIGINT, town VARCHAR\n1|2024|Bern\n2|2025|Le Mans"
    );
}

#[test]
fn a_workbook_keeps_its_dates_and_its_ids() {
    let scratch = Scratch::new();
    let script = root().join("tests/e2e/local/save_workbooks.py");
    scratch.sh(&format!("'{}' '{}'", installed("python/bin/python"), script.display()));
    for book in ["book.xlsx", "book.xls", "book.ods"] {
        assert_eq!(
            loaded(&scratch, book),
            "id VARCHAR, joined DATE, fee DECIMAL(18,1), name VARCHAR\n007|2024-02-29|0.3|Zoë, \"Z\"\n12|1999-12-31|2.5|two\nlines",
            "{book}"
        );
        assert_eq!(loaded(&scratch, &format!("{book} --sheet Other")), "n BIGINT\n1\n2");
        assert_has(&scratch.refused(&format!("load {book} --sheet Third --into t")), "People");
    }
    assert_has(&scratch.line("load book.xlsx --into t").err, "Other");
}

#[test]
fn parquets_own_types_and_large_values_are_kept() {
    let scratch = Scratch::new();
    scratch.rows(
        "COPY (SELECT uuid() AS u, '[1]'::JSON AS j, 0.1::FLOAT4 AS f) TO 'types.parquet';
                  COPY (SELECT repeat('x', 300000) AS s FROM range(300)) TO 'large.parquet'",
    );
    assert_has(&loaded(&scratch, "types.parquet"), "u UUID, j JSON, f FLOAT\n");
    scratch.line("load large.parquet --into t").rows();
    assert_eq!(scratch.rows("SELECT sum(length(s)) FROM t"), "90000000");
}
