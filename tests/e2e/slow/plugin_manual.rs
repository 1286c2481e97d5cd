//! Follows `docs/plugins.md` in an empty folder.
//!
//! In a `console` block, a line after `$ ` is run, with the lines that go on from it after `> `.
//! The other lines are what it must print, and `…` stands for any text. A `rust`, `c` or `python`
//! block whose first line is a comment that names a file is written to that file.

use penstock_test_support::root;

use crate::common::scratch::{Ran, Scratch};
use crate::common::toolchains::tool;

fn matches(printed: &str, expected: &str) -> bool {
    let Some((start, rest)) = expected.split_once('…') else { return printed == expected };
    printed.strip_prefix(start).is_some_and(|printed| {
        (0..=printed.len()).any(|at| printed.get(at..).is_some_and(|tail| matches(tail, rest)))
    })
}

#[test]
fn the_manual_does_what_it_says() {
    let (scratch, mut commands) = (Scratch::new(), 0);
    let manual = std::fs::read_to_string(root().join("docs/plugins.md")).unwrap();
    for block in manual.split("```").skip(1).step_by(2) {
        let (language, text) = block.split_once('\n').unwrap();
        if language != "console" {
            let first = text.lines().next().unwrap();
            if let Some(file) = first
                .strip_prefix("// ")
                .or(first.strip_prefix("# "))
                .filter(|name| !name.contains(' '))
            {
                scratch.write(file, text);
            }
            continue;
        }
        for step in format!("\n{text}").split("\n$ ").skip(1) {
            let step = step.replace("\n> ", "\x00");
            let (command, expected) = step.split_once('\n').unwrap_or((&step, ""));
            let script = format!("exec 2>&1\n{}", command.replace('\x00', "\n"));
            let ran = Ran::of(
                tool("sh", &scratch.path(""))
                    .args(["-c", &script])
                    .env("CARGO_TERM_QUIET", "true")
                    .spawn()
                    .unwrap(),
            );
            let tidy = |text: &str| {
                text.trim_end().lines().map(str::trim_end).collect::<Vec<_>>().join("\n")
            };
            assert!(
                matches(&tidy(&ran.out), &tidy(expected)),
                "{script}\nprinted:\n{}\nexpected:\n{expected}",
                ran.out
            );
            assert_eq!(ran.status == Some(0), !expected.contains("ERROR:"), "{script}");
            commands += 1;
        }
    }
    assert!(commands > 10);
}
