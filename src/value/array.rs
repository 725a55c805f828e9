//! PostgreSQL's text form of an array.

/// The elements of a flat array that starts at 1 and holds no NULL.
pub fn elements(text: &[u8], delimiter: char) -> Option<Vec<Vec<u8>>> {
    let body = text.strip_prefix(b"{")?.strip_suffix(b"}")?;
    if body.is_empty() {
        return Some(Vec::new());
    }
    let mut elements = Vec::new();
    let (mut element, mut was_quoted, mut in_quotes) = (Vec::new(), false, false);
    let mut bytes = body.iter().copied();
    loop {
        let next = bytes.next();
        match next {
            Some(b'\\') => element.push(bytes.next()?),
            Some(b'"') => (was_quoted, in_quotes) = (true, !in_quotes),
            Some(b'{') if !in_quotes => return None,
            Some(byte) if in_quotes || char::from(byte) != delimiter => element.push(byte),
            _ if !was_quoted && element == b"NULL" => return None,
            _ => {
                elements.push(std::mem::take(&mut element));
                was_quoted = false;
                if next.is_none() {
                    return Some(elements);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::elements;

    #[test]
    fn quotes_protect_commas_braces_and_the_word_null() {
        let found = elements(br#"{a,"","NULL","b,{c}","d\"\\"}"#, ',').unwrap();
        assert_eq!(found, [&b"a"[..], b"", b"NULL", b"b,{c}", b"d\"\\"]);
    }

    #[test]
    fn nested_shifted_and_holed_arrays_are_no_lists() {
        for text in ["{{1},{2}}", "[0:1]={1,2}", "{1,NULL}", "{NULL,1}"] {
            assert_eq!(elements(text.as_bytes(), ','), None, "{text}");
        }
    }
}
