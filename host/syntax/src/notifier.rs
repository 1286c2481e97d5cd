//! `CREATE`, `ALTER` and `DROP` of notifiers, and of the keys, certificates and TLS configurations
//! that they use.

use penstock_core::{Name, NamedValue};

use crate::PoolAction as Action;
use crate::call::reference;
use crate::cursor::{Cursor, Result, SyntaxError};
use crate::lexer::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Notifier,
    Key,
    Certificate,
    TlsConfiguration,
}

#[derive(Debug)]
pub struct NotifierStatement {
    pub action: Action,
    pub kind: ObjectKind,
    pub name: Name,
    /// Whether it has `IF EXISTS` or `IF NOT EXISTS`.
    pub is_lenient: bool,
    /// Each is named by its keywords, in upper case. A list gives one for each of its names.
    pub options: Vec<NamedValue>,
}

/// What follows an option's keywords.
#[derive(Clone, Copy)]
enum Takes {
    Nothing,
    Text,
    /// A string, `ENV(…)` or `FILE(…)`.
    Secret,
    /// A name or NULL.
    Name,
    Names,
}

const NOTIFIER: &[(&str, Takes)] = &[
    ("ACTION", Takes::Text),
    ("MAXMEMORYSIZE", Takes::Text),
    ("MAXPAYLOAD", Takes::Text),
    ("ENABLE", Takes::Nothing),
    ("DISABLE", Takes::Nothing),
    ("TLS CONFIGURATION", Takes::Name),
    ("TLSMODE", Takes::Text),
    ("IDENTIFIED BY", Takes::Text),
    ("CHECK COMMITTED", Takes::Nothing),
    ("NO CHECK COMMITTED", Takes::Nothing),
    ("PARAMETERS", Takes::Secret),
];
const KEY: &[(&str, Takes)] = &[("TYPE", Takes::Text), ("AS", Takes::Secret)];
const CERTIFICATE: &[(&str, Takes)] =
    &[("AS", Takes::Secret), ("KEY", Takes::Name), ("SIGNED BY", Takes::Name)];
const TLS_CONFIGURATION: &[(&str, Takes)] = &[
    ("CERTIFICATE", Takes::Name),
    ("CA CERTIFICATES", Takes::Names),
    ("ADD CA CERTIFICATES", Takes::Names),
    ("REMOVE CA CERTIFICATES", Takes::Names),
    ("CIPHER SUITES", Takes::Text),
    ("TLSMODE", Takes::Text),
];

impl ObjectKind {
    pub fn keywords(self) -> &'static str {
        ["NOTIFIER", "KEY", "CERTIFICATE", "TLS CONFIGURATION"][self as usize]
    }
}

impl NotifierStatement {
    /// Gives `None` for any other statement.
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Option<Self>> {
        let action = match cursor.eat_any(&["CREATE", "ALTER", "DROP"]) {
            Some("CREATE") => Action::Create,
            Some("ALTER") => Action::Alter,
            Some(_) => Action::Drop,
            None => return Ok(None),
        };
        let at = cursor.peek().start;
        let is_authority = cursor.sees("CA CERTIFICATE") && cursor.eat("CA");
        let kinds = [
            (ObjectKind::Notifier, NOTIFIER),
            (ObjectKind::Key, KEY),
            (ObjectKind::Certificate, CERTIFICATE),
            (ObjectKind::TlsConfiguration, TLS_CONFIGURATION),
        ];
        let Some((kind, known)) = kinds.into_iter().find(|(kind, _)| cursor.eat(kind.keywords()))
        else {
            return Ok(None);
        };
        if action == Action::Alter && matches!(kind, ObjectKind::Key | ObjectKind::Certificate) {
            let message = "a key or a certificate cannot be altered; drop it and create it again";
            return Err(SyntaxError { message: message.into(), at });
        }
        let is_lenient =
            cursor.eat(if action == Action::Create { "IF NOT EXISTS" } else { "IF EXISTS" });
        let name = cursor.name("a name")?;
        let known = if action == Action::Drop { &[("CASCADE", Takes::Nothing)] } else { known };
        let mut options = Vec::new();
        if is_authority && action == Action::Create {
            options.push(NamedValue {
                name: "CA".into(),
                value: None,
                reference: None,
                span: at..at,
            });
        }
        while !cursor.is_done() || (action == Action::Alter && options.is_empty()) {
            option(&mut cursor, known, &mut options)?;
        }
        Ok(Some(Self { action, kind, name, is_lenient, options }))
    }

    pub fn option(&self, keywords: &str) -> Option<&NamedValue> {
        self.options.iter().find(|option| option.name == keywords)
    }
}

fn option(
    cursor: &mut Cursor<'_>,
    known: &[(&str, Takes)],
    all: &mut Vec<NamedValue>,
) -> Result<()> {
    let at = cursor.peek().start;
    let Some(&(keywords, takes)) = known.iter().find(|(keywords, _)| cursor.eat(keywords)) else {
        let names: Vec<_> = known.iter().map(|(keywords, _)| *keywords).collect();
        return Err(cursor.expected(&format!("one of {}", names.join(", "))));
    };
    if all.iter().any(|other| other.name == keywords) {
        return Err(SyntaxError { message: format!("{keywords} is given twice"), at });
    }
    loop {
        let (value, reference) = match takes {
            Takes::Nothing => (None, None),
            Takes::Secret if let Some((kind, name)) = reference(cursor)? => {
                (Some(name), Some(kind))
            }
            Takes::Name if cursor.eat("NULL") => (None, None),
            Takes::Name | Takes::Names if cursor.peek().kind != Kind::String => {
                (Some(cursor.identifier("a name")?.into()), None)
            }
            _ => (Some(cursor.text("a string in single quotes")?.0.into()), None),
        };
        all.push(NamedValue { name: keywords.into(), value, reference, span: cursor.since(at) });
        if !matches!(takes, Takes::Names) || !cursor.eat(",") {
            return Ok(());
        }
    }
}
