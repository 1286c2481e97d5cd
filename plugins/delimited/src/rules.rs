//! Which of a file's records are rows, beyond those that have just the right fields.

use penstock_sdk::{Error, Open, Result};

use crate::MAX_FIELDS;

pub(crate) struct Rules {
    /// Whether missing last fields are NULL.
    pub allows_fewer: bool,
    /// How many empty fields a record may have after its last.
    pub trailing_delimiters: usize,
    /// Whether a line of nothing but delimiters counts as an empty one.
    omits_bare: bool,
    /// The first lines of the records that are rejects whatever their values are.
    set_aside: Vec<Vec<u8>>,
}

impl Rules {
    pub(crate) fn new(open: &Open<'_>) -> Result<Self> {
        // The default parser lacks the parameter, and allows one as Vertica's does.
        let trailing_delimiters: u64 = open.optional("trailing_delimiters")?.unwrap_or(1);
        if trailing_delimiters > MAX_FIELDS as u64 {
            return Err(Error::parameter(format!("trailing_delimiters is at most {MAX_FIELDS}")));
        }
        let omits_bare = open.optional("omit_empty_records")?.unwrap_or(false);
        let set_aside: Option<String> = open.optional("set_aside")?;
        let set_aside =
            set_aside.iter().flat_map(|text| text.lines()).filter(|line| !line.is_empty());
        Ok(Self {
            allows_fewer: open.required("trailing_nullcols")?,
            trailing_delimiters: trailing_delimiters as usize,
            omits_bare,
            set_aside: set_aside.map(Into::into).collect(),
        })
    }

    /// Whether a record is passed over as an empty line would be.
    pub(crate) fn omits(&self, record: &[u8], delimiter: u8) -> bool {
        self.omits_bare && !record.is_empty() && record.iter().all(|&byte| byte == delimiter)
    }

    /// Whether the record that `data` starts with is to be a reject.
    #[inline(always)]
    pub(crate) fn sets_aside(&self, data: &[u8]) -> bool {
        let is_line =
            |line: &Vec<u8>| matches!(data.strip_prefix(&line[..]), Some([] | [b'\r' | b'\n', ..]));
        self.set_aside.iter().any(is_line)
    }

    /// Whether the record that `data` starts with is sure to be neither omitted nor set aside.
    #[inline(always)]
    pub(crate) fn is_plain(&self, data: &[u8], delimiter: u8) -> bool {
        let is_bare =
            || matches!(data.iter().find(|&&byte| byte != delimiter), None | Some(b'\r' | b'\n'));
        !(self.omits_bare && is_bare() || self.sets_aside(data))
    }
}
