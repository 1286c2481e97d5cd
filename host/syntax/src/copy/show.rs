//! A load as the text of a `COPY`, for people to read and to run.

use penstock_core::{
    Call, ColumnSpec, Fill, LoadSpec, NamedValue, NewFieldRule, PathSpec, Placed,
    RejectDestination, RejectSpec, SourceSpec, quote_name, quote_qualified, quote_text,
};

use super::options::{quote_bytes, show_option};

/// The `COPY` that parses to this spec, without a semicolon.
pub fn show_load(spec: &LoadSpec) -> String {
    let mut head = format!("COPY {}", quote_qualified(&spec.table.parts));
    for (start, columns) in [("", &spec.columns), (" COLUMN OPTION", &spec.column_options)] {
        if !columns.is_empty() {
            head += &format!("{start} ({})", show_columns(columns));
        }
    }
    let mut stages: Vec<String> =
        spec.filters.iter().map(|call| format!("FILTER {}", show_call(call))).collect();
    stages.extend(spec.parser.iter().map(|call| format!("PARSER {}", show_call(call))));
    stages.extend(spec.columnar.iter().map(|call| {
        if call.arguments.is_empty() { call.name.to_string() } else { show_call(call) }
    }));
    let mut lines = vec![format!("{head} {}", show_source(spec)), stages.join(" ")];
    lines.extend(show_options(spec));
    lines.push(show_rejects(&spec.rejects));
    lines.retain(|line| !line.is_empty());
    lines.join("\n    ")
}

/// The clauses of a spec that are neither its source, its stages nor about its rejects.
pub fn show_options(spec: &LoadSpec) -> Vec<String> {
    let mut clauses: Vec<String> = spec.format.iter().map(show_option).collect();
    let texts = [
        ("ENCODING", &spec.encoding),
        ("DATE ORDER", &spec.date_order),
        ("DECIMAL MARK", &spec.decimal_mark),
        ("STREAM NAME", &spec.stream_name),
        ("MEMBERS", &spec.members),
        ("SHEET", &spec.sheet),
    ];
    clauses.extend(texts.iter().filter_map(|(phrase, given)| {
        Some(format!("{phrase} {}", quote_text(&given.as_ref()?.0)))
    }));
    clauses.extend(spec.century.iter().map(|(year, _)| format!("CENTURY {year}")));
    let name = |(name, _): &Placed| quote_name(name);
    if !spec.partition_columns.is_empty() {
        clauses.push(format!("PARTITION COLUMNS {}", joined(&spec.partition_columns, name)));
    }
    clauses.extend(spec.condition.iter().map(|(condition, _)| format!("WHERE {condition}")));
    if !spec.keys.is_empty() {
        clauses.push(format!("UPSERT KEY ({})", joined(&spec.keys, name)));
    }
    clauses.extend(spec.new_fields.map(|(rule, _)| match rule {
        NewFieldRule::Add(None) => "ON NEW FIELD ADD".into(),
        NewFieldRule::Add(Some(depth)) => format!("ON NEW FIELD ADD FLATTEN {depth}"),
        NewFieldRule::Reject => "ON NEW FIELD REJECT".into(),
        NewFieldRule::Ignore => "ON NEW FIELD IGNORE".into(),
    }));
    if !spec.allow.is_empty() {
        clauses.push(format!("ALLOW ({})", joined(&spec.allow, |(word, _)| word.clone())));
    }
    clauses.extend(spec.error_tolerance.map(|_| "ERROR TOLERANCE".to_owned()));
    clauses
}

/// A call with its parentheses. The names of plugins and of their parameters need no quotes.
pub fn show_call(call: &Call) -> String {
    format!("{}({})", call.name, show_arguments(&call.arguments))
}

/// The arguments of a call, without its parentheses.
pub fn show_arguments(arguments: &[NamedValue]) -> String {
    joined(arguments, |argument| {
        let value = match (argument.reference, argument.value.as_deref()) {
            (_, None) => "NULL".to_owned(),
            (Some(kind), Some(name)) => {
                format!("{}({})", kind.word().to_uppercase(), quote_bytes(name))
            }
            (None, Some(b"true" | b"false" | [b'1'..=b'9'] | [b'1'..=b'9', b'0'..=b'9'])) => {
                argument.literal().into()
            }
            (None, Some(bytes)) => quote_bytes(bytes),
        };
        format!("{}={value}", argument.name)
    })
}

fn show_source(spec: &LoadSpec) -> String {
    let local = if spec.is_local { "LOCAL " } else { "" };
    let word =
        |word: &Option<String>| word.as_ref().map(|word| format!(" {word}")).unwrap_or_default();
    let path = |path: &PathSpec| {
        let nodes = match path.spreads {
            Some(true) => " ON ANY NODE",
            Some(false) => " ON EACH NODE",
            None => "",
        };
        format!("{}{nodes}{}", quote_text(&path.text), word(&path.compression))
    };
    match &spec.source {
        SourceSpec::Call(call) => format!("SOURCE {}", show_call(call)),
        SourceSpec::Files(paths) => format!("FROM {local}{}", joined(paths, path)),
        SourceSpec::Stdin(compression) => format!("FROM {local}STDIN{}", word(compression)),
        SourceSpec::Rejects(table) => {
            format!(
                "FROM REJECTS {}{}",
                quote_qualified(&table.parts),
                if spec.replay.overwrites { " OVERWRITE" } else { "" }
            )
        }
    }
}

/// A list of columns, without its parentheses.
pub fn show_columns(columns: &[ColumnSpec]) -> String {
    joined(columns, show_column)
}

fn show_column(column: &ColumnSpec) -> String {
    let mut words = vec![quote_name(&column.name)];
    match &column.fill {
        Fill::Parsed => {}
        Fill::Rest => return "*".into(),
        Fill::Filler((type_name, _)) => words.push(format!("FILLER {type_name}")),
        Fill::Expression((expression, _)) => words.push(format!("AS {expression}")),
    }
    words.extend(column.options.iter().map(show_option));
    words.join(" ")
}

fn show_rejects(rejects: &RejectSpec) -> String {
    let mut clauses =
        Vec::from_iter(rejects.destination.as_ref().map(|destination| match destination {
            RejectDestination::DefaultTable => "REJECTED DATA AS TABLE DEFAULT".to_owned(),
            RejectDestination::Table(name) => {
                format!("REJECTED DATA AS TABLE {}", quote_qualified(&name.parts))
            }
            RejectDestination::File((path, _)) => format!("REJECTED DATA {}", quote_text(path)),
        }));
    clauses.extend(
        rejects.exceptions.iter().map(|(path, _)| format!("EXCEPTIONS {}", quote_text(path))),
    );
    clauses.extend(rejects.max.map(|most| format!("REJECTMAX {most}")));
    clauses.extend(rejects.abort_on_error.then(|| "ABORT ON ERROR".to_owned()));
    clauses.join(" ")
}

fn joined<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::statement::{Statement, parse};

    #[test]
    fn a_shown_load_parses_to_what_was_shown() {
        for sql in [
            "COPY \"s\".\"t\" (\"a\" FORMAT 'YYYY', \"b\" FILLER VARCHAR(3) ESCAPE '', \"c\" AS b || 'x') COLUMN OPTION (\"a\" NULL 'n') \
             FROM LOCAL 'it''s' ON ANY NODE GZIP, 'b'\n    FILTER f(a=E'\\t\\000\\377é\\\\', b=NULL, c=ENV('X'), d=12, e=true, f='007')\n    \
             DELIMITER ','\n    TRAILING NULLCOLS\n    SKIP 2\n    ENCODING 'UTF-16'\n    DATE ORDER 'DMY'\n    PARTITION COLUMNS \"p\"\n    \
             UPSERT KEY (\"a\")\n    ALLOW (CUT, NULL)\n    ERROR TOLERANCE\n    REJECTED DATA 'r' EXCEPTIONS 'e' REJECTMAX 3 ABORT ON ERROR",
            "COPY \"t\" SOURCE KafkaSource(stream='a|0|-2')\n    PARSER p()\n    REJECTED DATA AS TABLE DEFAULT",
            "COPY \"t\" FROM REJECTS \"r\" OVERWRITE\n    PARQUET\n    WHERE a IS NOT NULL AND (b OR c)\n    REJECTED DATA AS TABLE \"default\"",
            "COPY \"t\" FROM STDIN ZSTD\n    FIXEDWIDTH COLSIZES (1,2)",
        ] {
            let Ok(Statement::Copy(copy)) = parse(sql) else { panic!("{sql}") };
            assert_eq!(show_load(&copy.spec), sql);
        }
    }
}
