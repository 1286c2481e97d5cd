//! A result as a table of aligned columns.

use std::io::{self, Write};

use penstock_core::{Heading, HeadingKind};
use unicode_width::UnicodeWidthStr;

pub(crate) fn write(
    out: &mut dyn Write,
    headings: &[Heading],
    rows: &[Vec<String>],
    rows_only: bool,
) -> io::Result<()> {
    let mut widths: Vec<usize> = headings.iter().map(|heading| heading.name.width()).collect();
    for (value, column) in rows.iter().flat_map(|row| row.iter().zip(0..)) {
        widths[column] = value.split('\n').map(str::width).fold(widths[column], usize::max);
    }
    if !rows_only {
        let centred = headings.iter().zip(&widths).map(|(Heading { name, .. }, width)| {
            let spare = width - name.width();
            format!(" {}{name}{} ", " ".repeat(spare / 2), " ".repeat(spare - spare / 2))
        });
        let rules: Vec<String> = widths.iter().map(|width| "-".repeat(width + 2)).collect();
        writeln!(out, "{}\n{}", centred.collect::<Vec<_>>().join("|"), rules.join("+"))?;
    }
    for row in rows {
        // A value of several lines takes several, each but its last marked with a plus.
        let mut rests: Vec<Option<&str>> = row.iter().map(|value| Some(value.as_str())).collect();
        while rests.iter().any(Option::is_some) {
            for (column, rest) in rests.iter_mut().enumerate() {
                let value = rest.take().unwrap_or_default();
                let line = value
                    .split_once('\n')
                    .inspect(|(_, later)| *rest = Some(later))
                    .map_or(value, |(line, _)| line);
                let padding = " ".repeat(widths[column] - line.width());
                let (before, after) = if headings[column].kind == HeadingKind::Number {
                    (&*padding, "")
                } else {
                    ("", &*padding)
                };
                match (rest.is_some(), column + 1 == widths.len()) {
                    (false, false) => write!(out, " {before}{line}{after} |")?,
                    (true, false) => write!(out, " {before}{line}{after}+|")?,
                    (false, true) => writeln!(out, " {before}{line}")?,
                    (true, true) => writeln!(out, " {before}{line}{after}+")?,
                }
            }
        }
    }
    Ok(())
}

/// Control characters would break the alignment, or drive the terminal.
pub(crate) fn printable(value: &str) -> String {
    let mut text = String::with_capacity(value.len());
    for character in value.chars() {
        match character {
            '\r' => text.push_str("\\r"),
            '\t' => text.push_str("\\t"),
            _ if character.is_control() && character != '\n' => {
                text.push_str(&format!("\\x{:02X}", u32::from(character)))
            }
            _ => text.push(character),
        }
    }
    text
}
