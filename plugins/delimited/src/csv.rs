//! `FCSVPARSER`: fields fill the columns that the header names.

use penstock_sdk::contract::Properties;
use penstock_sdk::{Error, Fault, FaultKind, FieldValue, Open, Parser, Result, Rows, Wanted, json};

use crate::format::Format;
use crate::header::{self, MAX_FIELDS};
use crate::positional::holds_empty;
use crate::records::{End, Fields, Layout, Piece, Records, Target};

/// How many of a header's names an error lists.
const SHOWN_NAMES: usize = 8;

pub(crate) fn open(open: &Open<'_>) -> Result<Box<dyn Parser>> {
    let columns = open.wanted()?;
    let field_count = open.optional::<u64>("fields")?.map(|count| count as usize);
    if field_count.is_some_and(|count| !(1..=MAX_FIELDS).contains(&count)) {
        return Err(Error::parameter(format!("fields must be from 1 to {MAX_FIELDS}")));
    }
    let layout = Named {
        raw: columns.iter().position(|wanted| wanted.role() == Some("raw")),
        has_header: open.required("header")?,
        omits_empty: open.required("omit_empty_keys")?,
        rejects_empty: open.required("reject_on_empty_key")?,
        refuses_repeats: open.required("reject_on_duplicate")?,
        has_row_names: open.required("row_names")?,
        field_count,
        columns,
        ..Named::default()
    };
    if layout.has_row_names && !layout.has_header {
        return Err(Error::parameter("row_names needs a header"));
    }
    let needs_header = layout.has_header && !open.at_start();
    let mut parser = Records::open(open, Format::new(&open.request.arguments, &[])?, layout)?;
    if needs_header {
        let text = open.request.properties.value("header").ok_or_else(|| {
            Error::parameter("this input does not begin with its header; give header=false")
        })?;
        let piece = Piece { data: text.as_bytes(), text, end: End::Input };
        parser.next_record(piece, 0, &mut Rows::new(Vec::new(), open))?;
    }
    Ok(Box::new(parser))
}

#[derive(Default)]
struct Named {
    columns: Vec<Wanted>,
    raw: Option<usize>,
    has_header: bool,
    omits_empty: bool,
    rejects_empty: bool,
    refuses_repeats: bool,
    has_row_names: bool,
    /// What the parameter `fields` says.
    field_count: Option<usize>,
    /// As it is written.
    header: Option<String>,
    /// There are none before the first record.
    names: Vec<String>,
    targets: Vec<Target>,
    /// The fields that have no column, if their values matter.
    new_fields: Vec<usize>,
    object: Vec<u8>,
}

impl Named {
    #[cold]
    fn name_fields(&mut self, fields: &mut Fields<'_>, rows: &mut Rows) -> Result<()> {
        if fields.count > MAX_FIELDS {
            return Err(Error::input(format!(
                "the first record has more than {MAX_FIELDS} fields"
            )));
        }
        self.names = vec![String::new(); fields.count];
        if self.has_header {
            let header = str::from_utf8(fields.bytes).map_err(|_| {
                Error::input("the header is not UTF-8; ENCODING names another encoding")
            })?;
            self.header = Some(header.to_owned());
            for (index, name) in self.names.iter_mut().enumerate() {
                *name = String::from_utf8_lossy(fields.text(index, false)).into();
            }
        }
        self.names.splice(..0, self.has_row_names.then(String::new));
        if let Some(count) = self.field_count {
            let named =
                self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
            self.names.resize(count.max(named), String::new());
        }
        if let Some(name) = header::complete_names(&mut self.names).filter(|_| self.refuses_repeats)
        {
            return Err(Error::input(format!("the header has \"{name}\" twice")));
        }
        let mut found = header::match_columns(&self.names, &self.columns);
        let named = || (0..self.columns.len()).filter(|&column| Some(column) != self.raw);
        let is_unmatched = found.iter().all(Option::is_none);
        if is_unmatched && !self.has_header && named().next().is_some() {
            found = named().map(Some).collect();
            if self.raw.is_some() {
                found.resize(found.len().max(self.names.len()), None);
            }
            self.names = (0..found.len()).map(|index| format!("ucol{index}")).collect();
        } else if is_unmatched && self.raw.is_none() {
            let shown = self.names[..self.names.len().min(SHOWN_NAMES)].join("\", \"");
            return Err(Error::input(format!(
                "the header (\"{shown:.200}\") names no column; is there a title above it (skip=1), \
                 another delimiter (delimiter=';'), or no header (header=false)?"
            )));
        }
        for column in named().filter(|&column| !found.contains(&Some(column))) {
            let name = &self.columns[column].column.name;
            rows.warn("no-field", name, format!("a header has no field for column \"{name}\""));
        }
        for (index, name) in
            self.names.iter().enumerate().filter(|&(index, _)| found[index].is_none())
        {
            // A delimiter at the end of the header makes a field with no name.
            if !name.starts_with("ucol") {
                rows.name_new_field(name);
            }
            self.new_fields.extend(rows.new_fields().needs_values().then_some(index));
        }
        let target = |column: Option<usize>| Some((column?, holds_empty(&self.columns[column?])));
        self.targets = found.into_iter().map(target).collect();
        Ok(())
    }

    fn write_raw(
        &mut self,
        column: usize,
        fields: &mut Fields<'_>,
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        self.object.clear();
        self.object.push(b'{');
        for (index, name) in self.names.iter().enumerate().take(fields.list.len()) {
            let is_null = fields.is_null(index, true);
            if self.omits_empty && (is_null || fields.text(index, true).is_empty()) {
                continue;
            }
            json::quote(name.as_bytes(), &mut self.object);
            self.object.push(b':');
            match is_null {
                true => self.object.extend_from_slice(b"null"),
                false => json::quote(fields.text(index, true), &mut self.object),
            }
            self.object.push(b',');
        }
        self.object.pop_if(|last| *last == b',');
        self.object.push(b'}');
        rows.put_bytes(column, &self.object)
    }
}

impl Layout for Named {
    #[inline(always)]
    fn width(&self) -> usize {
        if self.targets.is_empty() { MAX_FIELDS } else { self.targets.len() }
    }

    fn has_one_field(&self) -> bool {
        if self.targets.is_empty() {
            return !self.has_header && self.raw.is_none() && self.columns.len() == 1;
        }
        self.targets.len() == 1
    }

    fn name(&self, field: usize, rows: &Rows) -> Option<String> {
        match self.targets.get(field)? {
            Some((column, _)) => Some(rows.columns()[*column].name.clone()),
            None => self.names.get(field).cloned(),
        }
    }

    #[inline(always)]
    fn take_header(&mut self, fields: &mut Fields<'_>, rows: &mut Rows) -> Result<bool> {
        if !self.targets.is_empty() {
            return Ok(false);
        }
        self.name_fields(fields, rows).map(|()| self.has_header)
    }

    #[inline(always)]
    fn write(&mut self, fields: &mut Fields<'_>, rows: &mut Rows) -> Result<(), Fault> {
        let is_empty = |&index: &usize| fields.list[index].start == fields.list[index].end;
        if self.rejects_empty
            && let Some(index) = (0..fields.list.len()).find(is_empty)
        {
            let reason = format!("key \"{}\" is empty", self.names[index]);
            return Err(Fault { kind: FaultKind::NotNull, reason });
        }
        for (index, target) in self.targets.iter().enumerate().take(fields.list.len()) {
            if let Some((column, holds_empty)) = *target {
                fields.put(index, column, holds_empty, rows)?;
            }
        }
        for &index in &self.new_fields {
            if index < fields.list.len() && !fields.is_null(index, true) {
                rows.put_new_field(&self.names[index], FieldValue::Text(fields.text(index, true)))?;
            }
        }
        self.raw.map_or(Ok(()), |column| self.write_raw(column, fields, rows))
    }

    fn targets(&self) -> Option<&[Target]> {
        let is_plain = self.raw.is_none()
            && !self.rejects_empty
            && !self.targets.is_empty()
            && self.new_fields.is_empty();
        is_plain.then_some(&self.targets)
    }

    fn describe(&self, rows: &mut Rows) {
        if let Some(header) = &self.header {
            rows.add_property("header", header);
        }
    }
}
