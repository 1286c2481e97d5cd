//! PostgreSQL's binary forms of values, to and from text.

use std::sync::Arc;

use bytes::{Buf, BufMut};
use penstock_sdk::convert::{self, Zones, show};
use penstock_sdk::{Error, Host};
use penstock_sql::{Parameter, read_binary};

use crate::types::{self, oid};

type Result<T> = std::result::Result<T, &'static str>;

const MALFORMED: &str = "it is not a binary value of its type";

/// PostgreSQL counts from 2000-01-01.
const EPOCH_DAYS: i32 = 10_957;
const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

const NEGATIVE: u16 = 0x4000;

/// The engine writes a zone as a number, so no zone's rules are needed.
struct NoHost;

impl Host for NoHost {
    fn log(&self, _: &str, _: &str) {}

    fn lookup(&self, _: &str, _: &str) -> std::result::Result<Option<Vec<u8>>, Error> {
        Ok(None)
    }
}

pub(crate) fn zones() -> Zones {
    Zones::new("UTC", Arc::new(NoHost))
}

pub(crate) fn encode(text: &str, of: u32, zones: &mut Zones) -> Result<Vec<u8>> {
    fn number<T: std::str::FromStr>(text: &str) -> Result<T> {
        text.parse().map_err(|_| "it is no number")
    }
    let bytes = text.as_bytes();
    Ok(match (of, text) {
        (oid::BOOL, _) => vec![u8::from(text == "t")],
        (oid::BYTEA, _) => read_binary(text),
        (oid::INT2, _) => number::<i16>(text)?.to_be_bytes().into(),
        (oid::INT4, _) => number::<i32>(text)?.to_be_bytes().into(),
        (oid::INT8, _) => number::<i64>(text)?.to_be_bytes().into(),
        (oid::FLOAT4, _) => number::<f32>(text)?.to_be_bytes().into(),
        (oid::FLOAT8, _) => number::<f64>(text)?.to_be_bytes().into(),
        (oid::NUMERIC, _) => encode_numeric(text)?,
        (oid::UUID, _) => convert::uuid(bytes)?.into(),
        (oid::DATE, "infinity") => i32::MAX.to_be_bytes().into(),
        (oid::DATE, "-infinity") => i32::MIN.to_be_bytes().into(),
        (oid::DATE, _) => (convert::date(bytes, zones)?.0 - EPOCH_DAYS).to_be_bytes().into(),
        (oid::TIMESTAMP | oid::TIMESTAMPTZ, "infinity") => i64::MAX.to_be_bytes().into(),
        (oid::TIMESTAMP | oid::TIMESTAMPTZ, "-infinity") => i64::MIN.to_be_bytes().into(),
        (oid::TIMESTAMP, _) => {
            (convert::timestamp(bytes, zones)?.0 - EPOCH_MICROS).to_be_bytes().into()
        }
        (oid::TIMESTAMPTZ, _) => {
            (convert::timestamp_tz(bytes, zones)?.0 - EPOCH_MICROS).to_be_bytes().into()
        }
        (oid::TIME, _) => convert::time(bytes, zones)?.0.to_be_bytes().into(),
        (oid::TIMETZ, _) => {
            let (time, zone) = text.split_at(text.rfind(['+', '-']).ok_or("it has no zone")?);
            let parts = zone[1..]
                .split(':')
                .zip([3600, 60, 1])
                .map(|(part, unit)| Ok(number::<i32>(part)? * unit));
            let west = parts.sum::<Result<i32>>()? * if zone.starts_with('+') { -1 } else { 1 };
            [&convert::time(time.as_bytes(), zones)?.0.to_be_bytes()[..], &west.to_be_bytes()]
                .concat()
        }
        (oid::INTERVAL, _) => {
            let convert::Interval { months, days, nanoseconds } = convert::interval(bytes)?.0;
            [&(nanoseconds / 1000).to_be_bytes()[..], &days.to_be_bytes(), &months.to_be_bytes()]
                .concat()
        }
        _ => bytes.into(),
    })
}

/// The digits go in groups of four on each side of the point.
fn encode_numeric(text: &str) -> Result<Vec<u8>> {
    let unsigned = text.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (before, after) = (whole.len().next_multiple_of(4), fraction.len().next_multiple_of(4));
    let digits = format!("{whole:0>before$}{fraction:0<after$}");
    let group =
        |digits: &[u8]| digits.iter().fold(0, |sum, digit| sum * 10 + i16::from(digit & 15));
    let groups: Vec<i16> = digits.as_bytes().chunks(4).map(group).collect();
    let leading = groups.iter().take_while(|&&group| group == 0).count();
    let kept = &groups
        [leading..groups.iter().rposition(|&group| group != 0).map_or(leading, |last| last + 1)];
    let mut bytes = Vec::new();
    bytes.put_i16(kept.len().try_into().map_err(|_| "it has too many digits")?);
    bytes.put_i16(if kept.is_empty() { 0 } else { (before / 4) as i16 - 1 - leading as i16 });
    bytes.put_u16(if text.starts_with('-') { NEGATIVE } else { 0 });
    bytes.put_u16(fraction.len() as u16);
    kept.iter().for_each(|&group| bytes.put_i16(group));
    Ok(bytes)
}

pub(crate) fn decode(bytes: &[u8], of: u32) -> Result<Parameter> {
    match of {
        oid::BYTEA => Ok(Parameter::Bytes(bytes.into())),
        _ => types::parameter(text(bytes, of)?, of),
    }
}

fn text(bytes: &[u8], of: u32) -> Result<String> {
    fn exactly<const BYTES: usize>(bytes: &[u8]) -> Result<[u8; BYTES]> {
        bytes.try_into().map_err(|_| MALFORMED)
    }
    let time = |micros: i64| match micros {
        0..=86_400_000_000 => Ok(show::time(i128::from(micros) * 1000)),
        _ => Err(MALFORMED),
    };
    Ok(match of {
        oid::BOOL => (exactly::<1>(bytes)? != [0]).to_string(),
        oid::INT2 => i16::from_be_bytes(exactly(bytes)?).to_string(),
        oid::INT4 => i32::from_be_bytes(exactly(bytes)?).to_string(),
        oid::INT8 => i64::from_be_bytes(exactly(bytes)?).to_string(),
        oid::FLOAT4 => format!("{:e}", f32::from_be_bytes(exactly(bytes)?)),
        oid::FLOAT8 => format!("{:e}", f64::from_be_bytes(exactly(bytes)?)),
        oid::NUMERIC => numeric_text(bytes).ok_or(MALFORMED)?,
        oid::UUID => show::uuid(exactly(bytes)?),
        oid::DATE => match i32::from_be_bytes(exactly(bytes)?) {
            i32::MAX => "infinity".into(),
            i32::MIN => "-infinity".into(),
            days => show::date(days.saturating_add(EPOCH_DAYS)),
        },
        oid::TIMESTAMP | oid::TIMESTAMPTZ => match i64::from_be_bytes(exactly(bytes)?) {
            i64::MAX => "infinity".into(),
            i64::MIN => "-infinity".into(),
            micros => show::timestamp(
                (i128::from(micros) + i128::from(EPOCH_MICROS)) * 1000,
                of == oid::TIMESTAMPTZ,
            ),
        },
        oid::TIME => time(i64::from_be_bytes(exactly(bytes)?))?,
        oid::TIMETZ => {
            let mut parts = &exactly::<12>(bytes)?[..];
            let (micros, west) = (parts.get_i64(), i64::from(parts.get_i32()));
            format!(
                "{}{}{}",
                time(micros)?,
                if west > 0 { '-' } else { '+' },
                time(west.abs() * 1_000_000)?
            )
        }
        oid::INTERVAL => {
            let mut parts = &exactly::<16>(bytes)?[..];
            let (micros, days, months) = (parts.get_i64(), parts.get_i32(), parts.get_i32());
            format!("{months} months {days} days {micros} microseconds")
        }
        oid::JSONB => return text(bytes.strip_prefix(&[1]).ok_or(MALFORMED)?, oid::TEXT),
        oid::TEXT | oid::VARCHAR | oid::CHAR | oid::JSON => {
            str::from_utf8(bytes).map_err(|_| "it is not UTF-8")?.into()
        }
        _ => array_text(
            bytes,
            types::element_of(of).ok_or("its type is not supported in binary; send it as text")?,
        )?,
    })
}

fn numeric_text(mut bytes: &[u8]) -> Option<String> {
    let [count, weight, sign, scale] = [(); 4].map(|()| bytes.try_get_u16().ok());
    let (weight, scale) = (i64::from(weight? as i16), usize::from(scale?));
    let groups: Vec<u16> =
        bytes.as_chunks().0.iter().map(|&group| u16::from_be_bytes(group)).collect();
    let is_number = [0, NEGATIVE].contains(&sign?) && groups.iter().all(|&group| group < 10_000);
    let digits = |power: i64| {
        format!(
            "{:04}",
            usize::try_from(weight - power).ok().and_then(|index| groups.get(index)).unwrap_or(&0)
        )
    };
    let whole: String = (0..=weight.max(0)).rev().map(digits).collect();
    let fraction: String = (1..=scale.div_ceil(4) as i64).map(|power| digits(-power)).collect();
    let unscaled = format!("{whole}{}", &fraction[..scale]);
    let signed =
        format!("{}{}", if sign? == NEGATIVE { "-" } else { "" }, unscaled.trim_start_matches('0'));
    (is_number && groups.len() == usize::from(count?)).then(|| show::decimal(&signed, scale))
}

fn array_text(mut bytes: &[u8], element: u32) -> Result<String> {
    let [dimensions, ..] = [(); 3].map(|()| bytes.try_get_i32().ok());
    let count = match dimensions {
        Some(0) => 0,
        Some(1) => [(); 2].map(|()| bytes.try_get_i32().ok())[0].ok_or(MALFORMED)?,
        _ => return Err("only an array of one dimension is supported"),
    };
    let mut items = Vec::new();
    for _ in 0..count {
        let Ok(length) = usize::try_from(bytes.try_get_i32().map_err(|_| MALFORMED)?) else {
            items.push("NULL".to_owned());
            continue;
        };
        let value = text(bytes.split_off(..length).ok_or(MALFORMED)?, element)?;
        items.push(format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"")));
    }
    Ok(format!("{{{}}}", items.join(",")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numeric_comes_back_as_it_went() {
        for number in [
            "0",
            "0.00",
            "7",
            "-10000",
            "12345.678",
            "-0.00001",
            "99999999999999999999999999999999999999",
        ] {
            assert_eq!(text(&encode_numeric(number).unwrap(), oid::NUMERIC).unwrap(), number);
        }
        assert_eq!(
            encode_numeric("-12345.6").unwrap(),
            [0, 3, 0, 1, 0x40, 0, 0, 1, 0, 1, 9, 41, 23, 112]
        );
    }

    #[test]
    fn bytes_of_any_length_give_a_value_or_an_error() {
        let types = [
            oid::BOOL,
            oid::INT4,
            oid::NUMERIC,
            oid::DATE,
            oid::TIME,
            oid::TIMETZ,
            oid::TIMESTAMP,
            oid::INTERVAL,
            1007,
        ];
        for of in types {
            let results = (0..24).flat_map(|length| {
                [0, 1, 0x7F, 0x80, 0xFF].map(|byte| decode(&vec![byte; length], of))
            });
            assert!(results.filter(Result::is_err).count() > 60, "{of}");
        }
    }
}
