//! Decimals, and whether a float can stand for them.

use super::Value;

/// Whether the nearest float prints back as the same number.
pub fn fits_float(decimal: &str) -> bool {
    // A float keeps any 15 digits; NaN and the infinities are shorter than that too.
    decimal.len() <= 15 || decimal.parse::<f64>().is_ok_and(|float| float.to_string() == trimmed(decimal))
}

/// One property for all the ways to write a number, so that 1, 1.0 and 1.00 are the same key.
pub fn key(decimal: &str) -> Value {
    let decimal = trimmed(decimal);
    match (decimal.parse(), decimal.parse::<f64>()) {
        (Ok(integer), _) => Value::Integer(integer),
        // NaN equals nothing in Cypher, so it could never be found again.
        (_, Ok(float)) if !float.is_nan() && fits_float(decimal) => Value::Float(float),
        _ => Value::String(decimal.to_owned()),
    }
}

fn trimmed(decimal: &str) -> &str {
    if decimal.contains('.') { decimal.trim_end_matches('0').trim_end_matches('.') } else { decimal }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_float_fits_if_it_prints_back() {
        for decimal in
            ["0.1", "1.500000000000000000000", "100000000000000000000000", "NaN", "0.000000000000000000"]
        {
            assert!(fits_float(decimal), "{decimal}");
        }
        for decimal in ["9007199254740993", "0.10000000000000000001", &format!("1{}", "0".repeat(400))] {
            assert!(!fits_float(decimal), "{decimal}");
        }
    }

    #[test]
    fn a_key_takes_the_narrowest_exact_form() {
        assert_eq!(key("100.00"), Value::Integer(100));
        assert_eq!(key("1.50"), Value::Float(1.5));
        assert_eq!(key("9223372036854775809.0"), Value::String("9223372036854775809".into()));
        assert_eq!(key("NaN"), Value::String("NaN".into()));
    }
}
