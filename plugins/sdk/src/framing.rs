//! How a file is cut into the messages that a plugin takes.

/// The WIT's property `framing`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Framing {
    /// Each line that is not empty, without its end.
    #[default]
    Lines,
    /// The whole file.
    File,
    /// Each message follows its length, in so many bits, with its highest (`Be`) or lowest (`Le`) byte first.
    U8,
    U16Be,
    U16Le,
    U32Be,
    U32Le,
    /// Each follows its length as Protobuf writes a number.
    Varint,
}

const NAMES: [(Framing, &str); 8] = [
    (Framing::Lines, "lines"),
    (Framing::File, "file"),
    (Framing::U8, "u8"),
    (Framing::U16Be, "u16be"),
    (Framing::U16Le, "u16le"),
    (Framing::U32Be, "u32be"),
    (Framing::U32Le, "u32le"),
    (Framing::Varint, "varint"),
];

impl Framing {
    pub fn named(name: &str) -> Option<Self> {
        NAMES.into_iter().find(|(_, own)| *own == name).map(|(framing, _)| framing)
    }

    pub fn name(self) -> &'static str {
        NAMES[self as usize].1
    }

    /// Where the message that `data` starts with lies in it, if its length has come. It may end past the data.
    pub fn message(self, data: &[u8]) -> Option<std::ops::Range<usize>> {
        let (size, length): (usize, u64) = match self {
            Self::Lines | Self::File => return None,
            Self::U8 => (1, (*data.first()?).into()),
            Self::U16Be => (2, u16::from_be_bytes(*data.first_chunk()?).into()),
            Self::U16Le => (2, u16::from_le_bytes(*data.first_chunk()?).into()),
            Self::U32Be => (4, u32::from_be_bytes(*data.first_chunk()?).into()),
            Self::U32Le => (4, u32::from_le_bytes(*data.first_chunk()?).into()),
            Self::Varint => {
                let size = data.iter().take(9).position(|&byte| byte < 0x80)? + 1;
                (
                    size,
                    data[..size]
                        .iter()
                        .rev()
                        .fold(0, |length, &byte| length << 7 | u64::from(byte & 0x7F)),
                )
            }
        };
        Some(size..size.saturating_add(length.try_into().unwrap_or(usize::MAX)))
    }
}
