//! Functions on a flex table's `__raw__`, which is one flat JSON object.

use penstock_sdk::{
    Bound, Column, DataType, Definition, Error, Fault, Function, Open, Parameter, Progress, Result,
    Rows, Span, Values, each_row, json,
};

pub(crate) fn definitions() -> [Definition; 3] {
    let text = |name: &str| Column::new(name, DataType::Text);
    let flag = |name: &str, default: bool, summary: &str| {
        Parameter::boolean(name, summary).with_default(default)
    };
    let buffer_size =
        Parameter::integer("buffer_size", "A longer value is NULL. Zero is no limit.");
    [
        Definition::scalar("MapLookup", lookup)
            .summary("The value of a key, as text.")
            .argument(text("map"))
            .argument(text("key"))
            .parameter(flag("case_sensitive", false, "Tells keys apart by their case."))
            .parameter(buffer_size.with_default(0)),
        Definition::scalar("MapToString", to_string)
            .summary("The map as JSON, a key on each line.")
            .argument(text("map"))
            .parameter(flag("canonical_json", true, "False leaves the commas out.")),
        Definition::table("MapKeys", keys).summary("A row for each key.").argument(text("map")),
    ]
}

/// Calls its function with each map that is a JSON object, and the row's number.
struct EachMap<F>(F);

impl<F> Function for EachMap<F>
where
    F: FnMut(Option<&[u8]>, &[Values<'_>], usize, &mut Rows) -> Result<(), Fault> + Send,
{
    fn call(
        &mut self,
        length: usize,
        arguments: &[Values<'_>],
        rows: &mut Rows,
    ) -> Result<Progress> {
        each_row(length, rows, |row, rows| {
            let map = arguments.first().and_then(|maps| maps.bytes(row));
            let map = map.filter(|map| map.trim_ascii_start().starts_with(b"{"));
            self.0(map, arguments, row, rows).map_err(|fault| Error::internal(fault.reason))
        })
    }
}

fn bound(
    columns: Vec<Column>,
    each: impl FnMut(Option<&[u8]>, &[Values<'_>], usize, &mut Rows) -> Result<(), Fault>
    + Send
    + 'static,
) -> Result<Bound> {
    Ok(Bound { function: Box::new(EachMap(each)), columns })
}

fn give(text: Option<&[u8]>, row: usize, rows: &mut Rows) -> Result<(), Fault> {
    text.map_or(Ok(()), |text| rows.put_bytes(0, text))?;
    rows.finish_row(Span::at(row))
}

fn lookup(open: &Open<'_>) -> Result<Bound> {
    let is_exact: bool = open.required("case_sensitive")?;
    let most = Some(open.required::<u64>("buffer_size")?).filter(|&bytes| bytes > 0);
    let mut scratch = Vec::new();
    let lower = |key: &[u8]| String::from_utf8_lossy(key).to_lowercase();
    bound(vec![Column::new("MapLookup", DataType::Text)], move |map, arguments, row, rows| {
        let wanted = arguments.get(1).and_then(|keys| keys.bytes(row));
        let found = map.zip(wanted).and_then(|(map, wanted)| {
            let mut alike = None;
            for (key, value) in json::members(map) {
                let Some(key) = json::text_of(key, &mut scratch) else { continue };
                if key == wanted {
                    return Some(value);
                }
                let is_alike = || {
                    key.eq_ignore_ascii_case(wanted)
                        || (!wanted.is_ascii() && lower(key) == lower(wanted))
                };
                if !is_exact && alike.is_none() && is_alike() {
                    alike = Some(value);
                }
            }
            alike
        });
        let text = found.and_then(|value| json::text_of(value, &mut scratch));
        give(text.filter(|text| most.is_none_or(|most| text.len() as u64 <= most)), row, rows)
    })
}

fn to_string(open: &Open<'_>) -> Result<Bound> {
    let between: &[u8] = if open.required("canonical_json")? { b",\n" } else { b"\n" };
    bound(vec![Column::new("MapToString", DataType::Text)], move |map, _, row, rows| {
        let text = map.and_then(json::one_value).map(|map| {
            let lines =
                json::members(map).map(|(key, value)| [b"    ", key, b": ", value].concat());
            match lines.collect::<Vec<_>>().join(between) {
                none if none.is_empty() => b"{}".to_vec(),
                lines => [b"{\n", &lines[..], b"\n}"].concat(),
            }
        });
        give(text.as_deref(), row, rows)
    })
}

fn keys(_: &Open<'_>) -> Result<Bound> {
    let number = |name: &str| Column::new(name, DataType::INTEGER);
    let columns = vec![Column::new("keys", DataType::Text), number("length"), number("field_num")];
    let mut scratch = Vec::new();
    bound(columns, move |map, _, row, rows| {
        for (index, (key, value)) in (0..).zip(json::members(map.unwrap_or_default())) {
            rows.put_integer(1, json::text_of(value, &mut scratch).map_or(0, <[u8]>::len) as i64)?;
            rows.put_integer(2, index)?;
            give(json::text_of(key, &mut scratch), row, rows)?;
        }
        Ok(())
    })
}
