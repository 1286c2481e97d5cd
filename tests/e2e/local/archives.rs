//! Files that are compressed, in another encoding, or many.

use crate::common::scratch::{Ran, Scratch, assert_has, numbered};

const TOOLS: [(&str, &str); 5] = [
    ("gzip", "GZIP"),
    ("bzip2", "BZIP"),
    ("lzop", "LZO"),
    ("lzop --crc32 -9", "LZO"),
    ("zstd", "ZSTD"),
];

fn with_table() -> Scratch {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (n INT, s VARCHAR)");
    scratch
}

#[test]
fn each_compression_is_named_or_found_and_may_have_several_members() {
    let scratch = with_table();
    scratch.write("plain", numbered(30_000, |n| format!("{n}|row {}", n % 7)));
    for (tool, word) in TOOLS {
        scratch.sh(&format!(
            "{tool} -c plain >in; {tool} </dev/null >>in; echo '1|last' | {tool} >>in; cp in copy"
        ));
        let rows = scratch.rows(&format!(
            "COPY t FROM 'in' {word}, 'copy', 'plain'; SELECT sum(n) FROM t; DELETE FROM t"
        ));
        assert_eq!(rows, "90002\n1349955002\n90002", "{tool}");
        let mut command = scratch.command(&["-Atq", "-c", "COPY t FROM STDIN; DELETE FROM t"]);
        assert_eq!(Ran::fed(&mut command, &scratch.read("in")).rows(), "30001\n30001");
        assert_has(
            &scratch.error(&format!("COPY t FROM 'plain' {word}")),
            &format!("it is not {word}"),
        );
    }
    assert_has(&scratch.error("COPY t FROM 'in' UNCOMPRESSED"), "records were rejected");
}

#[test]
fn an_archive_that_is_cut_off_or_damaged_fails_the_load() {
    let scratch = with_table();
    scratch.write("plain", numbered(3000, |n| format!("{n}|row {}", n * n)));
    for (tool, word) in TOOLS {
        scratch.sh(&format!("{tool} -c plain >whole"));
        let whole = scratch.read("whole");
        let mut changed = whole.clone();
        changed[whole.len() / 2] ^= 0x10;
        let cuts = [12, whole.len() / 2, whole.len() - 4, whole.len() - 1]
            .map(|length| whole[..length].to_vec());
        for bytes in cuts.into_iter().chain([changed, [&whole[..], &whole[..20]].concat()]) {
            scratch.write("in", bytes);
            assert_has(
                &scratch.error("COPY t FROM 'in'"),
                &format!("cannot read in: its {word} data"),
            );
        }
    }
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
}

#[test]
fn an_archive_on_standard_input_is_not_ended_by_what_looks_like_the_marker() {
    let scratch = with_table();
    // Too short to shrink, so lzop stores it as it is.
    scratch.sh(r"printf '1|a\n\\.\n2|b\n' | lzop >in");
    assert!(scratch.read("in").windows(4).any(|bytes| bytes == b"\n\\.\n"));
    assert_eq!(
        Ran::fed(&mut scratch.command(&["-Atq", "-c", "COPY t FROM STDIN"]), &scratch.read("in"))
            .rows(),
        "2"
    );
}

#[test]
fn other_encodings_are_marked_or_named_and_never_guessed_against() {
    let (scratch, text) = (with_table(), "1|Zoë €\r\n2|x");
    let wide = |order: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let cases = [
        (wide(u16::to_le_bytes, "\u{FEFF}"), ""),
        (wide(u16::to_be_bytes, "\u{FEFF}"), ""),
        (wide(u16::to_be_bytes, "\u{FEFF}"), "ENCODING 'utf16'"),
        (wide(u16::to_be_bytes, ""), "ENCODING 'UTF-16BE'"),
        (b"1|Zo\xEB \x80\r\n2|x".to_vec(), "ENCODING 'windows-1252'"),
    ];
    for (bytes, option) in &cases {
        scratch.write("in", bytes);
        scratch.sh("gzip -fk in");
        let rows = scratch.rows(&format!(
            "COPY t FROM 'in', 'in.gz' {option}; SELECT list(s) FROM t; DELETE FROM t"
        ));
        assert_eq!(rows, "4\n[Zoë €, x, Zoë €, x]\n4", "{option}");
    }
    assert_has(
        &scratch.warned("COPY t FROM 'in' REJECTED DATA AS TABLE r").1,
        "name its encoding: ENCODING",
    );
    assert_eq!(
        scratch.rows("COPY t FROM REJECTS r ENCODING 'cp1252'; SELECT s FROM t WHERE n = 1"),
        "1\nZoë €"
    );
    scratch.write("in", b"3\xEB\xEB\n");
    assert_eq!(scratch.rows("COPY t FROM 'in' FIXEDWIDTH COLSIZES (1, 2) ENCODING 'latin-1'; SELECT s FROM t WHERE n = 3"), "1\nëë");
    scratch.write("in", &cases[0].0);
    assert_eq!(scratch.rows("COPY t FROM 'in' ENCODING 'UTF-8'"), "2", "the mark decides");
    scratch.write("in", &cases[0].0[..9]);
    assert_has(&scratch.error("COPY t FROM 'in'"), "it is not UTF-16LE at byte 9");
}

#[test]
fn wildcards_and_partition_columns() {
    let scratch = Scratch::new();
    let files = [
        "d/day=2026-01-02/region=a%2Fb/p_1",
        "d/day=__HIVE_DEFAULT_PARTITION__/region=c/p_2",
        "d/day=never/region=c/p_3",
    ];
    for (number, path) in (1..).zip(files.into_iter().chain([
        "d/day=x/region=c/p_x",
        "d/day=x/region=c/.p_4",
        "odd[1]",
    ])) {
        scratch.write(path, format!("{number}\n"));
    }
    let (rows, warning) = scratch.warned(
        "CREATE TABLE t (day DATE, n INT, region VARCHAR); COPY t FROM 'd/*/*/*_[0-9]' PARTITION COLUMNS region, day;
         COPY t (n, region AS CURRENT_LOAD_SOURCE()) FROM 'odd[1]', 'd/*/*/p_[!1-3]'; SELECT * FROM t ORDER BY n",
    );
    assert_eq!(rows, "2\n2\n2026-01-02|1|a/b\n|2|c\n|4|d/day=x/region=c/p_x\n|6|odd[1]");
    assert_has(&warning, "p_3, line 1: column \"day\": cannot read 'never' as DATE");
    assert_has(&scratch.error("COPY t FROM 'd/*.csv'"), "no file matches it");
    assert_has(
        &scratch.error("COPY t FROM 'odd*' PARTITION COLUMNS day"),
        "odd[1] is in no folder named day=value",
    );
}

#[test]
fn error_tolerance_skips_a_bad_file_whole_and_loads_the_others() {
    let scratch = with_table();
    scratch.write("plain", numbered(100_000, |n| format!("{n}|x")));
    scratch.write("good", "1|a\nbad\n");
    scratch.sh("gzip -c plain | head -c 200000 >cut");
    let (rows, warnings) = scratch
        .warned("COPY t FROM 'cut', 'missing', 'good' ERROR TOLERANCE; SELECT count(*) FROM t");
    assert_eq!(rows, "1\n1");
    for part in [
        "a file is skipped whole: cannot read cut",
        "a path is skipped: cannot read missing",
        "1 rejected",
    ] {
        assert_has(&warnings, part);
    }
    assert_has(&scratch.error("COPY t FROM 'cut', 'missing' ERROR TOLERANCE"), "cut off");
    assert_has(&scratch.error("COPY t FROM 'cut', 'good'"), "cut off");
}
