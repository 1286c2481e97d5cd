//! What Tab completes at the prompt.

use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper, Result};

use super::commands::HELP;

const KEYWORDS: &str = "ABORT ALTER BEGIN BZIP COLSIZES COLUMNS COMMIT COPY CREATE DELETE DELIMITER DISTINCT DROP \
    ENCLOSED ENCODING ENFORCELENGTH ERROR ESCAPE EXCEPTIONS FILLER FILTER FIXEDWIDTH FLEX FORMAT FROM GROUP GZIP \
    INSERT KafkaSource LIBRARY LIMIT NULLCOLS ORDER PARAMETERS PARQUET PARSER PARTITION REJECTED REJECTMAX REJECTS \
    ROLLBACK SELECT SESSION SOURCE STDIN TABLE TERMINATOR TOLERANCE TRAILING UPDATE VALUES VARCHAR WHERE ZSTD";

pub(super) struct Completion {
    names: Vec<String>,
}

impl Completion {
    pub(super) fn new(names: Vec<String>) -> Self {
        Self { names }
    }
}

impl Completer for Completion {
    type Candidate = Pair;

    fn complete(&self, line: &str, at: usize, _: &Context<'_>) -> Result<(usize, Vec<Pair>)> {
        let before = &line[..at];
        if before.matches('\'').count() % 2 == 1
            || ["\\i ", "\\o ", "\\! "].iter().any(|it| before.starts_with(it))
        {
            return FilenameCompleter::new().complete_path(line, at);
        }
        let start =
            before.trim_end_matches(|each: char| each.is_alphanumeric() || each == '_').len();
        let words: Vec<&str> = match before[..start].ends_with('\\') {
            true => HELP.lines().filter_map(|line| line[1..].split(' ').next()).collect(),
            false => KEYWORDS.split(' ').chain(self.names.iter().map(String::as_str)).collect(),
        };
        let typed = before[start..].to_lowercase();
        let mut words: Vec<&str> =
            words.into_iter().filter(|word| word.to_lowercase().starts_with(&typed)).collect();
        words.sort_unstable();
        words.dedup();
        let pair = |word: &str| Pair { display: word.to_owned(), replacement: word.to_owned() };
        Ok((start, words.into_iter().map(pair).collect()))
    }
}

impl Hinter for Completion {
    type Hint = String;
}

impl Highlighter for Completion {}

impl Validator for Completion {}

impl Helper for Completion {}
