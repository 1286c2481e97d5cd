//! Takes the manual's pages apart into code and prose.

use std::fs;

use penstock_test_support::root;

#[derive(Debug, PartialEq)]
pub struct Example {
    pub line: usize,
    /// An indented block is `sh`.
    pub language: String,
    pub text: String,
}

/// Their paths from the root.
pub fn pages() -> Vec<String> {
    let paths = ["docs", "docs/guides"].into_iter().flat_map(|folder| {
        let entries = fs::read_dir(root().join(folder)).unwrap();
        entries.map(move |entry| format!("{folder}/{}", entry.unwrap().file_name().display()))
    });
    paths
        .filter(|path| path.ends_with(".md"))
        .chain(["README.md".into(), "CHANGELOG.md".into()])
        .collect()
}

pub fn examples(page: &str) -> Vec<Example> {
    split(&fs::read_to_string(root().join(page)).unwrap()).0
}

pub fn prose(page: &str) -> String {
    split(&fs::read_to_string(root().join(page)).unwrap()).1
}

fn split(markdown: &str) -> (Vec<Example>, String) {
    let (mut examples, mut prose) = (Vec::new(), String::new());
    let mut lines = (1..).zip(markdown.lines()).peekable();
    while let Some((line, first)) = lines.next() {
        let mut text = String::new();
        let language = if let Some(language) = first.trim_start().strip_prefix("```") {
            for (_, inner) in lines.by_ref().take_while(|(_, inner)| inner.trim() != "```") {
                text.extend([inner, "\n"]);
            }
            language
        } else if first.starts_with("    ") && prose.ends_with("\n\n") {
            let rest = std::iter::from_fn(|| lines.next_if(|(_, next)| next.starts_with("    ")));
            for inner in [first].into_iter().chain(rest.map(|(_, inner)| inner)) {
                text.extend([&inner[4..], "\n"]);
            }
            "sh"
        } else {
            prose.extend([first, "\n"]);
            continue;
        };
        if language != "text" {
            examples.push(Example { line, language: language.into(), text });
        }
    }
    (examples, prose)
}

#[test]
fn fenced_and_indented_blocks_are_found() {
    let page =
        "# A\n\n    ls \\\n        -l\n\n- b\n    c\n\n```text\nd\n```\n```sql\n\n    # e\n```\n";
    let example = |line, language: &str, text: &str| Example {
        line,
        language: language.into(),
        text: text.into(),
    };
    let examples = vec![example(3, "sh", "ls \\\n    -l\n"), example(12, "sql", "\n    # e\n")];
    assert_eq!(split(page), (examples, "# A\n\n\n- b\n    c\n\n".into()));
}
