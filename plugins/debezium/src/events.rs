//! What each kind of message does to a table.

use penstock_schema_registry::{KEY_HEADER, Registry, VALUE_HEADER, framed};
use penstock_sdk::convert::show;
use penstock_sdk::{
    DataType, Fault, FaultKind, Message, MessageParser, NewFields, Open, Result, Rows, json,
};

use crate::fields::{Choice, Columns, Layout};
use crate::reader::{Reader, Record, unwrapped};
use crate::schema::is_envelope;
use crate::value::{self, Placeholders, Value};
use crate::{MIRROR, RECORDS};

/// A change of a key is a deletion with the one header, and an insertion with the other.
pub(crate) const NEW_KEY: &str = "header:__debezium.newkey";
pub(crate) const OLD_KEY: &str = "header:__debezium.oldkey";

/// The field by which a flattened event says that it deletes.
const DELETED: &str = "__deleted";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Mirror,
    History,
    Records,
}

/// The name of the parser for messages like this JSON, if it is one of this library's. For Avro it is given the schema.
pub fn recognise(json: &[u8], is_avro_schema: bool) -> Option<&'static str> {
    let wrapped = unwrapped(json).filter(|_| !is_avro_schema);
    let has = |name: &str| {
        if !is_avro_schema {
            return json::member(wrapped.map_or(json, |(_, payload)| payload), name).is_some();
        }
        let mut fields = json::members(json::member(json, "fields").unwrap_or_default());
        fields.any(|(_, field)| {
            json::member(field, "name").and_then(json::string_of).as_deref() == Some(name)
        })
    };
    let is_event = is_envelope(has) && (has("after") || has("before"));
    if is_event || has(DELETED) { Some(MIRROR) } else { wrapped.map(|_| RECORDS) }
}

pub(crate) fn open(open: &Open<'_>, mode: Mode) -> Result<Box<dyn MessageParser>> {
    let (registry, wanted) = (Registry::of(open)?, open.wanted()?);
    let table = Table {
        mode,
        is_upsert: wanted.iter().any(|each| each.role() == Some("deleted")),
        is_new: wanted.iter().all(|each| each.role().is_some()),
        placeholders: Placeholders::new(
            open.optional::<String>("unavailable_value_placeholder")?.as_deref(),
        ),
        columns: Columns::new(wanted),
        keys: Reader::new("key", registry.clone()),
        of_row: Layout::default(),
        of_key: Layout::default(),
        side: ["key", KEY_HEADER, OLD_KEY, NEW_KEY].map(|name| open.side_column(name)),
    };
    Ok(Box::new(Events {
        values: Reader::new("value", registry),
        header: open.side_column(VALUE_HEADER),
        table,
    }))
}

struct Events {
    values: Reader,
    header: Option<usize>,
    table: Table,
}

/// Why a message gives no row.
enum Refusal {
    Reject(String),
    Failure(penstock_sdk::Error),
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Reject(fault.reason)
    }
}

impl MessageParser for Events {
    fn parse(&mut self, message: Message<'_>, rows: &mut Rows) -> Result<()> {
        let data =
            framed(message.side_bytes(self.header).filter(|_| !message.is_null), message.data);
        let record = if message.is_null {
            Ok(Record { json: b"null", schema: None })
        } else {
            self.values.read(&data)?
        };
        match record
            .map_err(Refusal::Reject)
            .and_then(|record| self.table.apply(record, message, rows))
        {
            Ok(()) => {}
            Err(Refusal::Failure(error)) => return Err(error),
            Err(Refusal::Reject(reason)) if message.is_null => {
                let key = message.side_bytes(self.table.side[0]).unwrap_or_default();
                rows.reject_part(
                    message.source,
                    key,
                    format!("this tombstone deletes nothing: {reason}"),
                );
            }
            Err(Refusal::Reject(reason)) => rows.reject_part(message.source, &data, reason),
        }
        Ok(())
    }
}

/// One message, whether it has Debezium's envelope or not.
#[derive(Default)]
struct Event<'a> {
    /// The letter for what has happened, with its quotes.
    op: Option<&'a [u8]>,
    before: Option<&'a [u8]>,
    after: Option<&'a [u8]>,
    source: Option<&'a [u8]>,
    is_deletion: bool,
}

impl<'a> Event<'a> {
    /// What tells the source's change from its others. Beside a log's position, `source` has members that a restart changes.
    fn id(&self) -> Option<&[u8]> {
        self.source.map(|source| json::member(source, "lsn").unwrap_or(source))
    }

    fn of(json: &'a [u8], mode: Mode) -> Result<Self, Refusal> {
        match json[0] {
            b'n' => return Ok(Self { is_deletion: true, ..Self::default() }),
            b'{' if mode == Mode::Records => {
                return Ok(Self { after: Some(json), ..Self::default() });
            }
            b'{' => {}
            _ => return Err(Refusal::Reject("it is no record".into())),
        }
        let members: Vec<_> = json::members(json).collect();
        let member = |name: &str| {
            members
                .iter()
                .find(|(key, _)| &key[1..key.len() - 1] == name.as_bytes())
                .map(|(_, value)| *value)
        };
        if !is_envelope(|name| member(name).is_some()) {
            let is_deletion = matches!(member(DELETED), Some(b"true" | b"\"true\""));
            return Ok(Self {
                before: is_deletion.then_some(json),
                after: (!is_deletion).then_some(json),
                is_deletion,
                ..Self::default()
            });
        }
        let [before, after, source] =
            ["before", "after", "source"].map(|name| member(name).filter(|value| value[0] == b'{'));
        let op = member("op");
        match op.unwrap_or_default() {
            br#""r""# | br#""c""# | br#""u""# if after.is_none() => {
                Err(Refusal::Reject("its field after is no row".into()))
            }
            br#""r""# | br#""c""# | br#""u""# | br#""d""# | br#""t""# => {
                Ok(Self { op, before, after, source, is_deletion: op == Some(br#""d""#) })
            }
            other => Err(Refusal::Reject(format!(
                "its op {:.20} is no change of a table",
                String::from_utf8_lossy(other)
            ))),
        }
    }

    fn is(&self, op: u8) -> bool {
        self.op.is_some_and(|own| own[1] == op)
    }
}

/// The table's side of an instance.
struct Table {
    mode: Mode,
    is_upsert: bool,
    /// Whether it has no columns yet, so that the host wants to know the key.
    is_new: bool,
    placeholders: Placeholders,
    columns: Columns,
    keys: Reader,
    of_row: Layout,
    of_key: Layout,
    /// The side columns of the key, its schema's id, the old key and the new key.
    side: [Option<usize>; 4],
}

impl Table {
    fn apply(
        &mut self,
        record: Record<'_>,
        message: Message<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        let event = Event::of(record.json, self.mode)?;
        let [.., old_key, new_key] = self.side.map(|column| message.side_bytes(column).is_some());
        self.columns.start_row();
        // In a new row, the placeholder can only be a real value.
        let may_be_unchanged = !event.is(b'r') && (!event.is(b'c') || old_key);
        let choice = Choice {
            skipped: if self.mode == Mode::Mirror { DELETED } else { "" },
            placeholders: Some(&self.placeholders).filter(|_| may_be_unchanged),
            has_defaults: self.mode == Mode::Mirror && self.is_upsert,
            only_keys: event.is_deletion && self.mode != Mode::History,
        };
        if choice.only_keys || (event.is(b't') && self.mode == Mode::Mirror) {
            return self.delete(&event, record, new_key, message, rows);
        } else if event.is(b'u') && self.mode == Mode::Mirror && !self.is_upsert {
            return Err(Refusal::Reject(
                "it updates, which takes UPSERT KEY or a table with a primary key".into(),
            ));
        }
        let row = event.after.or(event.before).unwrap_or(b"{}");
        let unchanged =
            self.of_row.put(Record { json: row, ..record }, choice, &mut self.columns, rows)?;
        if self.mode == Mode::History {
            self.put_history(&event, record, &unchanged, rows)?;
        } else {
            self.keep_values(&unchanged, rows)?;
            if self.is_new || self.columns.keys().any(|column| !self.columns.is_filled[column]) {
                self.put_key(false, message, rows)?;
            }
        }
        if !self.columns.is_filled.contains(&true) {
            rows.put_nothing("no field of the record is the name of a column")?;
        }
        if self.mode == Mode::Mirror && self.is_upsert {
            self.columns.put_absent(rows)?;
            event
                .id()
                .filter(|_| old_key)
                .into_iter()
                .for_each(|id| rows.add_extra("", "move-in", id));
        }
        Ok(rows.finish_row(message.source)?)
    }

    fn keep_values(
        &self,
        unchanged: &[(String, Option<usize>)],
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        for (name, column) in unchanged {
            match *column {
                _ if !self.is_upsert => {
                    let reason = format!(
                        "its field \"{name}\" has not changed, and only an upsert can keep the old value"
                    );
                    return Err(Fault { kind: FaultKind::Changed, reason });
                }
                Some(column) => rows.put_unchanged(column),
                None if rows.new_fields() == NewFields::Add => {
                    rows.add_extra(name, "unchanged", b"null")
                }
                None => {}
            }
        }
        Ok(())
    }

    fn delete(
        &mut self,
        event: &Event<'_>,
        record: Record<'_>,
        has_new_key: bool,
        message: Message<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        if event.is(b't') {
            return Ok(rows.finish_truncation(message.source)?);
        }
        // A source that logs only its own key leaves the other fields of `before` empty.
        let of_key = self.put_key(true, message, rows);
        match event.before {
            Some(json) if !matches!(of_key, Err(Refusal::Failure(_))) => {
                self.of_row.put(
                    Record { json, ..record },
                    Choice { only_keys: true, ..Choice::default() },
                    &mut self.columns,
                    rows,
                )?;
            }
            _ => of_key?,
        }
        event
            .id()
            .filter(|_| has_new_key)
            .into_iter()
            .for_each(|id| rows.add_extra("", "move-out", id));
        Ok(rows.finish_deletion(message.source)?)
    }

    /// Fills from the message's key the columns that have no value yet.
    fn put_key(
        &mut self,
        only_keys: bool,
        message: Message<'_>,
        rows: &mut Rows,
    ) -> Result<(), Refusal> {
        let Some(key) = message.side_bytes(self.side[0]) else { return Ok(()) };
        let key = framed(message.side_bytes(self.side[1]), key);
        let read = self.keys.read(&key).map_err(Refusal::Failure)?;
        let only_column = Some(self.columns.keys().collect::<Vec<_>>())
            .filter(|all| all.len() == 1)
            .map(|all| all[0]);
        match (read, only_column) {
            (Ok(record @ Record { json: [b'{', ..], .. }), _) => {
                if !(self.is_new && self.mode == Mode::Records) {
                    self.of_key.put(
                        record,
                        Choice { only_keys, ..Choice::default() },
                        &mut self.columns,
                        rows,
                    )?;
                }
                for (name, _) in
                    json::members(record.json).filter(|_| self.is_new && self.mode == Mode::Mirror)
                {
                    rows.add_extra(&json::string_of(name).unwrap_or_default(), "key", b"null");
                }
            }
            (Ok(Record { json, schema }), Some(column)) => {
                let of = schema.and_then(|schema| schema.bare.as_ref());
                self.columns.is_filled[column] = true;
                Value::of(json, of).unwrap_or(Value::Null).put(column, of.is_some(), rows)?;
            }
            // A key that is no JSON is plain text.
            (Err(_), Some(column))
                if key.first().is_some_and(|&first| first >= b' ')
                    && !key.starts_with(b"Struct{") =>
            {
                self.columns.is_filled[column] = true;
                rows.put_bytes(column, &key)?;
            }
            (Err(cause), _) if !self.is_new => {
                return Err(Refusal::Reject(format!("its key cannot be read: {cause}")));
            }
            _ => {}
        }
        Ok(())
    }

    fn put_history(
        &mut self,
        event: &Event<'_>,
        record: Record<'_>,
        unchanged: &[(String, Option<usize>)],
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        let millis = event.source.and_then(|source| json::member(source, "ts_ms"));
        let millis = millis.and_then(|digits| str::from_utf8(digits).ok()?.parse::<i64>().ok());
        let time = millis.map(|millis| show::timestamp(i128::from(millis) * 1_000_000, true));
        let before = event.before.filter(|_| event.is(b'u')).and_then(|before| {
            value::record(before, record.schema.map_or(&[], |schema| &schema.fields))
        });
        let mut names = Vec::new();
        for (name, _) in unchanged {
            names.push(if names.is_empty() { b'[' } else { b',' });
            json::quote(name.as_bytes(), &mut names);
        }
        names.push(b']');
        let own = [
            (
                "__op",
                DataType::Text,
                event.op.map(|op| &op[1..2]).or(event.is_deletion.then_some(b"d")),
            ),
            ("__ts", DataType::TimestampTz, time.as_deref().map(str::as_bytes)),
            ("__source", DataType::Json, event.source),
            ("__before", DataType::Json, before.as_deref()),
            ("__unchanged", DataType::Json, Some(&names[..]).filter(|_| !unchanged.is_empty())),
        ];
        // A flattened event may have fields of these names already.
        let own: Vec<_> = own
            .into_iter()
            .filter(|(name, ..)| !self.columns.new.iter().any(|new| new == name))
            .collect();
        own.into_iter()
            .try_for_each(|(name, data_type, text)| self.columns.put(name, data_type, text, rows))
    }
}
