use crate::Result;

const NO_DATABASE: &str = "this host has no state and no tables";

/// All that a plugin can reach outside itself. The WIT's `host`, `state` and `tables` document each function.
pub trait Host: Send + Sync {
    /// `level` is `debug`, `info` or `warn`.
    fn log(&self, level: &str, message: &str);

    /// Gives `None` where there is no such thing, and an error where the host cannot tell now.
    fn lookup(&self, kind: &str, key: &str) -> Result<Option<Vec<u8>>>;

    /// The value of a key in the plugin's state. Its definition must say [`keeps_state`](crate::Definition::keeps_state).
    fn get(&self, _key: &[u8]) -> Option<Vec<u8>> {
        panic!("{NO_DATABASE}")
    }

    /// Gives a key of the state a value, or removes it. The change commits with the load's rows.
    fn set(&self, _key: &[u8], _value: Option<&[u8]>) {
        panic!("{NO_DATABASE}")
    }

    /// The first key of the state from `from` on, in the order of their bytes, with its value.
    fn first(&self, _from: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        panic!("{NO_DATABASE}")
    }

    /// For each key, the row of a table that has it in `column`, as a JSON object. The statement must grant the table,
    /// by giving a parameter `TABLE('name')`.
    fn find(&self, _table: &str, _column: &str, _keys: &[&str]) -> Vec<Option<String>> {
        panic!("{NO_DATABASE}")
    }
}
