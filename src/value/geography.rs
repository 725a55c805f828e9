//! A point on the earth, from the text of a PostGIS value or of PostgreSQL's own `point`.

use super::{Value, floats};

/// The number of WGS-84, in PostGIS and in Neo4j.
pub const WGS_84: u32 = 4326;
/// The type codes of extended well-known binary: a point in two dimensions, and the flag that an SRID follows.
const POINT: u32 = 1;
const HAS_SRID: u32 = 0x2000_0000;

/// `None` for another kind of shape or reference system, and for coordinates that are not on the earth.
pub fn point(text: &str) -> Option<Value> {
    let [longitude, latitude] = match floats(text, '(', ')') {
        Some(coordinates) => coordinates.try_into().ok()?,
        None => well_known_binary(&hex::decode(text).ok()?)?,
    };
    (longitude.abs() <= 180.0 && latitude.abs() <= 90.0).then_some(Value::GeoPoint(longitude, latitude))
}

/// PostGIS writes in the server's byte order, and only the little-endian one is read.
fn well_known_binary(bytes: &[u8]) -> Option<[f64; 2]> {
    let (kind, rest) = bytes.strip_prefix(&[1])?.split_first_chunk()?;
    let coordinates = match u32::from_le_bytes(*kind) {
        POINT => rest,
        kind if kind == POINT | HAS_SRID => rest.strip_prefix(&WGS_84.to_le_bytes())?,
        _ => return None,
    };
    let (&[x, y], []) = coordinates.as_chunks() else { return None };
    Some([x, y].map(f64::from_le_bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_flat_point_in_degrees_is_one() {
        const COORDINATES: &str = "0000000000002B400000000000404A40";
        for text in
            [&format!("0101000020E6100000{COORDINATES}"), &format!("0101000000{COORDINATES}"), "(13.5,52.5)"]
        {
            assert_eq!(point(text), Some(Value::GeoPoint(13.5, 52.5)), "{text}");
        }
        let mercator = format!("0101000020110F0000{COORDINATES}");
        let with_height = format!("01010000A0E6100000{COORDINATES}0000000000000000");
        let empty = "0101000000000000000000F87F000000000000F87F";
        for text in [&mercator[..], &with_height, empty, "(13.5,91)", "01", ""] {
            assert_eq!(point(text), None, "{text}");
        }
    }
}
