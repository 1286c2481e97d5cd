//! `CREATE`, `ALTER` and `DROP RESOURCE POOL`.

use penstock_core::{Name, NamedValue};

use crate::cursor::{Cursor, Result};
use crate::lexer::Kind;

#[derive(Debug, PartialEq)]
pub struct PoolStatement {
    pub action: PoolAction,
    pub name: Name,
    /// Whether it has `IF EXISTS` or `IF NOT EXISTS`.
    pub is_lenient: bool,
    /// Their names are in upper case. `DEFAULT`, `AUTO` and `NONE` give no value.
    pub settings: Vec<NamedValue>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PoolAction {
    Create,
    Alter,
    Drop,
}

impl PoolStatement {
    /// Gives `None` for any other statement.
    pub(crate) fn parse(mut cursor: Cursor<'_>) -> Result<Option<Self>> {
        let action = match cursor.eat_any(&["CREATE", "ALTER", "DROP"]) {
            _ if !cursor.eat("RESOURCE POOL") => return Ok(None),
            Some("CREATE") => PoolAction::Create,
            Some("ALTER") => PoolAction::Alter,
            Some(_) => PoolAction::Drop,
            None => return Ok(None),
        };
        let is_lenient =
            cursor.eat(if action == PoolAction::Create { "IF NOT EXISTS" } else { "IF EXISTS" });
        let (name, mut settings) = (cursor.name("the name of a pool")?, Vec::new());
        while !cursor.is_done() && action != PoolAction::Drop {
            let start = cursor.peek().start;
            let name = cursor.identifier("a parameter, such as PLANNEDCONCURRENCY")?.to_uppercase();
            if name == "CASCADE" {
                cursor.expect("TO")?;
            }
            let value = match cursor.peek().kind {
                _ if cursor.eat_any(&["DEFAULT", "AUTO", "NONE"]).is_some() => None,
                _ if cursor.eat("-") => Some(format!("-{}", cursor.count()?).into()),
                Kind::Number | Kind::Word | Kind::QuotedName => Some(cursor.bump().text.into()),
                _ => Some(cursor.string("a value")?),
            };
            settings.push(NamedValue { name, value, reference: None, span: cursor.since(start) });
        }
        cursor.expect_end().map(|()| Some(Self { action, name, is_lenient, settings }))
    }
}
