//! PostgreSQL's binary forms: the arrays that the encoder takes for a result, and the values of parameters.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, BinaryArray};
use arrow_schema::{DataType as Arrow, IntervalUnit, TimeUnit};
use bytes::Buf;
use penstock_core::BoundValue;
use penstock_pg_codec::{EPOCH_DAYS, EPOCH_MICROS, NEGATIVE};
use penstock_sdk::convert::show;
use postgres_types::Type;

use crate::types::{self, oid};

type Result<T> = std::result::Result<T, &'static str>;

const MALFORMED: &str = "it is not a binary value of its type";

/// The type in which a column is wanted, to be sent in binary as the type `of`.
pub(crate) fn arrow_type(of: u32) -> Arrow {
    match of {
        oid::BOOL => Arrow::Boolean,
        oid::BYTEA => Arrow::Binary,
        oid::INT2 | oid::INT4 | oid::INT8 => Arrow::Int64,
        oid::FLOAT4 | oid::FLOAT8 => Arrow::Float64,
        oid::UUID => Arrow::FixedSizeBinary(16),
        oid::DATE => Arrow::Date32,
        oid::TIME => Arrow::Time64(TimeUnit::Microsecond),
        oid::TIMESTAMP => Arrow::Timestamp(TimeUnit::Microsecond, None),
        oid::TIMESTAMPTZ => Arrow::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        oid::INTERVAL => Arrow::Interval(IntervalUnit::MonthDayNano),
        _ => Arrow::Utf8,
    }
}

/// A column of its [`arrow_type`] as the encoder takes it. It fails if a value does not fit the type that the
/// client was told of.
pub(crate) fn encodable(values: &ArrayRef, of: u32) -> Result<(ArrayRef, Type)> {
    let mut integers = values.as_primitive_opt::<Int64Type>().into_iter().flatten().flatten();
    let is_plain = |text: &str| {
        text.bytes().all(|byte| byte.is_ascii_digit() || b"-.".contains(&byte))
            && text.len() <= i16::MAX as usize
    };
    let fits = match of {
        oid::INT2 => integers.all(|number| i16::try_from(number).is_ok()),
        oid::INT4 => integers.all(|number| i32::try_from(number).is_ok()),
        oid::NUMERIC => values.as_string::<i32>().iter().flatten().all(is_plain),
        // Arrow has no such type.
        oid::TIMETZ => {
            let encoded =
                values.as_string::<i32>().iter().map(|text| text.map(time_with_zone).transpose());
            return Ok((Arc::new(encoded.collect::<Result<BinaryArray>>()?), Type::BYTEA));
        }
        _ => true,
    };
    fits.then(|| (values.clone(), Type::from_oid(of).unwrap_or(Type::TEXT)))
        .ok_or("a value does not fit its type")
}

/// The microseconds of the day, and the seconds west of UTC.
fn time_with_zone(text: &str) -> Result<Vec<u8>> {
    let seconds = |clock: &str| {
        let parts = clock.split(':').zip([3600.0, 60.0, 1.0]);
        parts
            .map(|(part, unit)| {
                part.parse::<f64>().map(|count| count * unit).or(Err("it is no time"))
            })
            .sum::<Result<f64>>()
    };
    let (time, zone) = text.split_at(text.rfind(['+', '-']).ok_or("it has no zone")?);
    let micros = (seconds(time)? * 1e6).round() as i64;
    let west = seconds(&zone[1..])? as i32 * if zone.starts_with('+') { -1 } else { 1 };
    Ok([&micros.to_be_bytes()[..], &west.to_be_bytes()].concat())
}

pub(crate) fn decode(bytes: &[u8], of: u32) -> Result<BoundValue> {
    match of {
        oid::BYTEA => Ok(BoundValue::Bytes(bytes.into())),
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

    fn encode_numeric(text: &str) -> Result<Vec<u8>> {
        let (values, of) = encodable(
            &(Arc::new(arrow_array::StringArray::from(vec![text])) as ArrayRef),
            oid::NUMERIC,
        )?;
        let mut out = bytes::BytesMut::new();
        penstock_pg_codec::Encoder::new(&values, &of).write(0, &mut out);
        Ok(out[size_of::<i32>()..].to_vec())
    }

    #[test]
    fn a_value_that_does_not_fit_its_promised_type_is_refused() {
        let numbers: ArrayRef = Arc::new(arrow_array::Int64Array::from(vec![Some(40_000), None]));
        assert!(encodable(&numbers, oid::INT2).is_err());
        assert!(encodable(&numbers, oid::INT4).is_ok());
        assert!(encode_numeric("1e+300").is_err());
    }

    #[test]
    fn a_time_keeps_its_zone() {
        assert_eq!(
            text(&time_with_zone("23:59:59.999999-05:30").unwrap(), oid::TIMETZ).unwrap(),
            "23:59:59.999999-05:30:00"
        );
    }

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
