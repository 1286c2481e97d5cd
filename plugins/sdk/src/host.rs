use crate::Result;

/// All that a plugin can reach outside itself.
pub trait Host: Send + Sync {
    /// `level` is `debug`, `info` or `warn`.
    fn log(&self, level: &str, message: &str);

    /// Gives `None` where there is no such thing, and an error where the host cannot tell now.
    fn lookup(&self, kind: &str, key: &str) -> Result<Option<Vec<u8>>>;
}
