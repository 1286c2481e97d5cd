//! `Geohash(latitude, longitude)` names the cell of a map grid that holds a position. Near
//! positions share a prefix, so the name serves to group and to join by place.

use penstock_sdk::{
    Definition, FromArgument, Library, Parameters, Reason, SimpleScalar, SimpleTable,
};

const DIGITS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";

/// Twelve digits of five bits: 30 bits for each coordinate, which is a few centimetres.
const MAX_LENGTH: usize = 12;

pub fn library() -> Library {
    Library::new("geohash", env!("CARGO_PKG_VERSION"))
        .with(Definition::simple_scalar::<Geohash>("Geohash"))
        .with(Definition::simple_table::<GeohashCells>("GeohashCells"))
}

penstock_sdk::export!(library);

/// The geohash of a position in degrees, or NULL if it is not on Earth.
#[derive(Parameters)]
struct Geohash {
    /// From 1 (5,000 km) to 12 (4 cm).
    #[parameter(default = 9)]
    length: Length,
}

impl SimpleScalar for Geohash {
    const ARGUMENTS: &[&str] = &["latitude", "longitude"];
    type Arguments<'a> = (f64, f64);
    type Value = Option<String>;

    fn call(&self, (latitude, longitude): (f64, f64)) -> Result<Option<String>, Reason> {
        Ok(geohash(latitude, longitude, self.length.0))
    }
}

/// A row for each cell that holds a position, from the largest down, to sum up at every zoom level.
#[derive(Parameters)]
struct GeohashCells {
    /// That of the smallest cell.
    #[parameter(default = 5)]
    length: Length,
}

impl SimpleTable for GeohashCells {
    const ARGUMENTS: &[&str] = &["latitude", "longitude"];
    const COLUMNS: &[&str] = &["level", "cell"];
    type Arguments<'a> = (f64, f64);
    type Row = (i64, String);

    fn call(&self, (latitude, longitude): (f64, f64)) -> Result<Vec<Self::Row>, Reason> {
        let hash = geohash(latitude, longitude, self.length.0).unwrap_or_default();
        Ok((1..=hash.len()).map(|level| (level as i64, hash[..level].to_owned())).collect())
    }
}

struct Length(usize);

impl FromArgument for Length {
    const EXPECTED: &str = "from 1 to 12";
    const FORMAT: &str = "l";

    fn from_argument(value: &[u8]) -> Option<Self> {
        let length = u64::from_argument(value)?.try_into().ok()?;
        (1..=MAX_LENGTH).contains(&length).then_some(Self(length))
    }
}

fn geohash(latitude: f64, longitude: f64, length: usize) -> Option<String> {
    let bits = spread(cell(longitude, 180.0)?) << 1 | spread(cell(latitude, 90.0)?);
    let digit = |index: usize| DIGITS[(bits >> (5 * (MAX_LENGTH - 1 - index)) & 31) as usize];
    Some((0..length).map(|index| char::from(digit(index))).collect())
}

/// Which of 2^30 equal parts of the range from `-limit` to `limit` holds the coordinate.
fn cell(degrees: f64, limit: f64) -> Option<u64> {
    const PARTS: u32 = 1 << 30;
    let part = ((degrees + limit) / (2.0 * limit) * f64::from(PARTS)) as u32;
    (degrees.abs() <= limit).then_some(part.min(PARTS - 1).into())
}

/// Moves each bit to twice its position.
fn spread(mut bits: u64) -> u64 {
    bits = (bits | bits << 16) & 0x0000_FFFF_0000_FFFF;
    bits = (bits | bits << 8) & 0x00FF_00FF_00FF_00FF;
    bits = (bits | bits << 4) & 0x0F0F_0F0F_0F0F_0F0F;
    bits = (bits | bits << 2) & 0x3333_3333_3333_3333;
    (bits | bits << 1) & 0x5555_5555_5555_5555
}
