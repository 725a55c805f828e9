//! From PostgreSQL's regular expressions to Java's, for the part that both match alike. None for anything else.

use std::iter::Peekable;
use std::str::Chars;

use crate::schema::Casing;

pub fn plain(character: char) -> String {
    if r"\^$.|?*+()[]{}&-".contains(character) { format!("\\{character}") } else { character.into() }
}

/// One that matches the whole of a text.
pub fn whole(pattern: &str, is_caseless: bool, casing: Casing) -> Option<String> {
    let flags = match (is_caseless, casing) {
        (false, _) => "(?s)",
        (true, Casing::Ascii) => "(?si)",
        (true, _) => "(?siu)",
    };
    Some(flags.to_owned() + &atoms(pattern, casing)?.concat())
}

/// If it matches one character. Where they are deleted, a run of them comes to the same.
pub fn one_character(pattern: &str, deletes: bool, casing: Casing) -> Option<String> {
    let atoms = atoms(pattern, casing)?;
    let (first, rest) = atoms.split_first()?;
    let is_character = !["^", r"\z", "|"].contains(&first.as_str());
    (is_character && (rest.is_empty() || deletes && rest == ["+"])).then(|| format!("(?s){first}"))
}

/// In PostgreSQL's syntax.
pub fn of_similar(pattern: &str, escape: Option<char>) -> Option<String> {
    let (mut regex, mut rest, mut in_class) = (String::from("(?:"), pattern.chars(), false);
    while let Some(character) = rest.next() {
        match character {
            _ if Some(character) == escape => regex.extend(['\\', rest.next().filter(|it| *it != '"')?]),
            '\\' => regex.push_str(r"\\"),
            '[' if in_class => return None,
            ']' if regex.ends_with('[') || regex.ends_with("[^") => return None,
            '[' | ']' => {
                in_class = character == '[';
                regex.push(character);
            }
            '%' if !in_class => regex.push_str(".*"),
            '_' if !in_class => regex.push('.'),
            '.' | '^' | '$' if !in_class => regex.extend(['\\', character]),
            _ => regex.push(character),
        }
    }
    Some(regex + ")")
}

fn atoms(pattern: &str, casing: Casing) -> Option<Vec<String>> {
    // For each open group, where it starts.
    let (mut atoms, mut rest, mut groups) = (Vec::<String>::new(), pattern.chars().peekable(), Vec::new());
    while let Some(character) = rest.next() {
        atoms.push(match character {
            '\\' => match rest.next()? {
                letter @ ('D' | 'S' | 'W') => format!("[^{}]", escaped(letter.to_ascii_lowercase(), casing)?),
                letter @ ('d' | 's' | 'w') => format!("[{}]", escaped(letter, casing)?),
                other => escaped(other, casing)?,
            },
            '[' => class(&mut rest, casing)?,
            '(' => {
                groups.push(atoms.len());
                rest.next_if_eq(&'?').map_or(Some(':'), |_| rest.next_if_eq(&':'))?;
                "(?:".to_owned()
            }
            ')' => {
                // Java recurses for each repetition of a choice, and Neo4j never answers once its stack overflows.
                let is_choice = atoms[groups.pop()?..].iter().any(|it| it == "|");
                (!is_choice || !matches!(rest.peek(), Some('*' | '+' | '{'))).then(|| ")".to_owned())?
            }
            '{' => {
                let bounds: String = rest.by_ref().take_while(|it| *it != '}').collect();
                let is_valid = bounds.starts_with(|it: char| it.is_ascii_digit())
                    && bounds.chars().all(|it| it.is_ascii_digit() || it == ',');
                is_valid.then(|| format!("{{{bounds}}}"))?
            }
            // To Java that is a quantifier that gives nothing back.
            '*' | '+' if atoms.last().is_some_and(|it: &String| ["*", "+", "?"].contains(&it.as_str())) => {
                return None;
            }
            '$' => r"\z".to_owned(),
            '.' | '^' | '|' | '*' | '+' | '?' => character.into(),
            _ => plain(character),
        });
    }
    groups.is_empty().then_some(atoms)
}

/// What follows a `[`.
fn class(rest: &mut Peekable<Chars>, casing: Casing) -> Option<String> {
    let mut class = String::from_iter(['['].into_iter().chain(rest.next_if_eq(&'^')));
    class.extend(rest.next_if_eq(&']').map(plain));
    loop {
        match rest.next()? {
            ']' => return Some(class + "]"),
            '[' if rest.next_if_eq(&':').is_some() => {
                let name: String = rest.by_ref().take_while(|it| *it != ']').collect();
                class.push_str(named(name.strip_suffix(':')?, casing)?);
            }
            '[' if matches!(rest.peek(), Some('.' | '=')) => return None,
            '\\' => class.push_str(&escaped(rest.next()?, casing)?),
            '-' => class.push('-'),
            other => class.push_str(&plain(other)),
        }
    }
}

/// As it stands within a class.
fn escaped(character: char, casing: Casing) -> Option<String> {
    match character {
        'd' => named("digit", casing).map(Into::into),
        's' => named("space", casing).map(Into::into),
        'w' => named("alnum", casing).map(|it| format!("{it}_")),
        'n' | 'r' | 't' => Some(format!("\\{character}")),
        _ => (!character.is_alphanumeric()).then(|| plain(character)),
    }
}

fn named(class: &str, casing: Casing) -> Option<&'static str> {
    let (ascii, unicode) = match class {
        "digit" => ("0-9", "0-9"),
        "space" => (r"\s", r"\s\u2000-\u2006\u2008-\u200a\u2028\u2029\u3000"),
        "alpha" => ("A-Za-z", r"\p{L}"),
        "alnum" => ("A-Za-z0-9", r"\p{L}\p{Nd}"),
        "upper" => ("A-Z", r"\p{Lu}"),
        "lower" => ("a-z", r"\p{Ll}"),
        _ => return None,
    };
    Some(if casing == Casing::Ascii { ascii } else { unicode })
}
