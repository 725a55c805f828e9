//! Refuses the Cypher that Neo4j's read mode would let through although it does more than read the graph: `LOAD CSV`
//! reaches files and other hosts, and procedures, plugins and commands can act on the server.

use crate::error::{Error, Kind, Result};

/// The clauses that a statement may begin with. Any other word begins a write or a command.
const FIRST_WORDS: &[&str] = &["MATCH", "OPTIONAL", "WITH", "UNWIND", "RETURN", "CALL"];
/// The built-in procedures that only read the graph and its indexes.
const PROCEDURES: &[&str] = &[
    "db.labels",
    "db.relationshipTypes",
    "db.propertyKeys",
    "db.index.fulltext.queryNodes",
    "db.index.vector.queryNodes",
];
/// The namespaces of built-in functions. Any other is a plugin's.
const NAMESPACES: &[&str] =
    &["coll", "date", "datetime", "duration", "localdatetime", "localtime", "point", "time", "vector"];

pub struct ReadQuery<'a> {
    text: &'a str,
    tokens: Vec<Token<'a>>,
}

#[derive(Clone, Copy)]
struct Token<'a> {
    /// A name has its backticks, and a string its quotes.
    text: &'a str,
    start: usize,
}

impl<'a> ReadQuery<'a> {
    pub fn check(text: &'a str) -> Result<Self> {
        // Neo4j replaces these before it reads the words, so they could spell any.
        if text.contains("\\u") || text.contains("\\U") {
            return Err(refusal("a \\u escape").remedy("write the character itself"));
        }
        let query = Self { text, tokens: tokens(text) };
        if !query.tokens.first().is_some_and(|first| FIRST_WORDS.iter().any(|it| first.is(it))) {
            let remedy = format!("begin with one of {}", FIRST_WORDS.join(", "));
            return Err(refusal("a statement that begins like this").remedy(remedy));
        }
        (0..query.tokens.len()).try_for_each(|place| query.check_at(place)).map(|()| query)
    }

    fn check_at(&self, place: usize) -> Result<()> {
        let is = |offset: usize, word: &str| self.tokens.get(place + offset).is_some_and(|it| it.is(word));
        let before = place.checked_sub(1).map_or("", |it| self.tokens[it].text);
        if is(0, "LOAD") && is(1, "CSV") {
            return Err(refusal("LOAD CSV"));
        }
        if (is(0, "SHOW") || is(0, "TERMINATE")) && (is(1, "TRANSACTION") || is(1, "TRANSACTIONS")) {
            return Err(refusal("a command on transactions"));
        }
        let (name, after) = self.dotted_name(place);
        let (namespace, is_call) = (name.split_once('.').map(|it| it.0.to_lowercase()), after == "(");
        let is_procedure = before.eq_ignore_ascii_case("CALL") && namespace.is_some();
        let is_inside_name = before == "."
            && place >= 2
            && self.tokens[place - 2].text.ends_with(|it| it == '`' || is_of_word(it));
        let is_plugin =
            !is_inside_name && is_call && namespace.is_some_and(|it| !NAMESPACES.contains(&it.as_str()));
        match (is_procedure || is_plugin) && !PROCEDURES.contains(&name.as_str()) {
            true => Err(refusal(&format!("the procedure or plugin function {name}"))
                .remedy(format!("use Neo4j Browser; the console calls only {}", PROCEDURES.join(", ")))),
            false => Ok(()),
        }
    }

    /// The name such as `a.b.c` that begins at `place`, and the token after it.
    fn dotted_name(&self, mut place: usize) -> (String, &str) {
        let text = |place: usize| self.tokens.get(place).map_or("", |it| it.text);
        let is_name = |text: &str| text.starts_with(|it: char| it == '`' || is_of_word(it));
        let mut parts = Vec::new();
        // No real name is longer, and each place would otherwise walk a long chain again.
        while is_name(text(place)) && parts.len() < 16 {
            parts.push(text(place).trim_matches('`'));
            if text(place + 1) != "." {
                return (parts.join("."), text(place + 1));
            }
            place += 2;
        }
        (parts.join("."), if parts.len() < 16 { "" } else { "(" })
    }

    /// Where the last RETURN has the column, as the driver does not keep the columns' order.
    pub fn place_of(&self, column: &str) -> usize {
        let (mut depth, mut items) = (0, Vec::<Vec<Token>>::new());
        for &token in &self.tokens {
            depth += i32::from("([{".contains(token.text)) - i32::from(")]}".contains(token.text));
            match items.last_mut() {
                _ if depth == 0 && token.is("RETURN") => items = vec![Vec::new()],
                Some(_) if depth == 0 && token.text == "," => items.push(Vec::new()),
                Some(item) if !(item.is_empty() && token.is("DISTINCT")) => item.push(token),
                _ => {}
            }
        }
        let is_it = |item: &Vec<Token>| {
            let Some((first, last)) = item.first().zip(item.last()) else { return false };
            let alias = item.windows(2).rfind(|it| it[0].is("AS")).map(|it| it[1].text.trim_matches('`'));
            let text = &self.text[first.start..last.start + last.text.len()];
            let before_order = text.strip_prefix(column).is_some_and(|rest| {
                let next = item.iter().find(|it| it.start >= first.start + text.len() - rest.len());
                next.is_none_or(|next| ["ORDER", "SKIP", "LIMIT", ";"].iter().any(|it| next.is(it)))
            });
            alias == Some(column) || before_order
        };
        items.iter().position(is_it).unwrap_or(usize::MAX)
    }
}

impl Token<'_> {
    fn is(&self, word: &str) -> bool {
        // Neo4j's lexer may fold more than ASCII, such as the long s.
        self.text.len() <= 3 * word.len() && self.text.to_uppercase() == word
    }
}

fn is_of_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Words, quoted names, strings and single signs, without the comments.
fn tokens(text: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let through =
            |from: usize, end: &str| rest[from..].find(end).map_or(rest.len(), |it| from + it + end.len());
        let (length, is_token) = match first {
            _ if rest.starts_with("//") => (rest.find(['\n', '\r']).unwrap_or(rest.len()), false),
            _ if rest.starts_with("/*") => (through(2, "*/"), false),
            '`' => (through(1, "`"), true),
            '\'' | '"' => (string_length(rest, first), true),
            _ if is_of_word(first) => (rest.find(|it| !is_of_word(it)).unwrap_or(rest.len()), true),
            // Whatever is no sign of Cypher's may be a space to Neo4j.
            _ => (first.len_utf8(), first.is_ascii_punctuation()),
        };
        tokens.extend(is_token.then(|| Token { text: &rest[..length], start }));
        start += length;
    }
    tokens
}

fn string_length(text: &str, quote: char) -> usize {
    let mut characters = text.char_indices().skip(1);
    while let Some((place, character)) = characters.next() {
        match character {
            '\\' => _ = characters.next(),
            _ if character == quote => return place + 1,
            _ => {}
        }
    }
    text.len()
}

fn refusal(what: &str) -> Error {
    Kind::Refused
        .because(format!("the console only reads the graph, and does not run {what}"))
        .remedy("use Neo4j Browser or cypher-shell")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_does_more_than_read_is_refused_however_it_is_spelled() {
        for (cypher, named) in [
            ("WITH 1 AS x load /* */ csv FROM 'file:///a' AS l RETURN l", "LOAD CSV"),
            ("RETURN [x IN [1] | COLLECT { LOAD\u{1c}CSV FROM 'file:///a' AS l RETURN l }]", "LOAD CSV"),
            ("WITH '\\\\' AS x // it's\rLOAD CSV FROM 'file:///a' AS l RETURN l", "LOAD CSV"),
            ("WITH 1 AS x \\u004cOAD CSV FROM 'file:///a' AS l RETURN l", "escape"),
            ("CALL db.clearQueryCaches", "db.clearQueryCaches"),
            ("MATCH (n) CALL `dbms` . `killConnections`([]) YIELD x RETURN x", "dbms.killConnections"),
            ("CALL `tx.setMetaData`({})", "tx.setMetaData"),
            ("RETURN [1][0..apoc.cypher.runFirstColumnSingle('', {})]", "apoc.cypher"),
            ("TERMINATE TRANSACTIONS 'x'", "begins like this"),
            ("CREATE USER x SET PASSWORD 'y'", "begins like this"),
            ("", "begins like this"),
        ] {
            let cause = ReadQuery::check(cypher).err().map(|it| it.cause).unwrap_or_default();
            assert!(cause.contains(named), "{cypher}: {cause}");
        }
    }

    #[test]
    fn the_same_words_may_stand_in_names_strings_and_comments() {
        for cypher in [
            "MATCH (call:Call {load: 'LOAD CSV'}) WHERE call.x IN (1) RETURN call.`load csv` // CALL a.b()",
            "CALL () { RETURN duration.between(date(), date()) AS d } RETURN d",
            "CALL db.index.fulltext.queryNodes('i', 'x') YIELD node RETURN node",
        ] {
            assert!(ReadQuery::check(cypher).is_ok(), "{cypher}");
        }
    }

    #[test]
    fn columns_keep_the_order_of_the_last_return() {
        let cypher =
            "CALL () { RETURN 1 AS n } RETURN DISTINCT n.name, n, [1, 2] AS `a b`, count(*) ORDER BY n, x";
        let query = ReadQuery::check(cypher).unwrap();
        assert_eq!(["n.name", "n", "a b", "count(*)"].map(|it| query.place_of(it)), [0, 1, 2, 3]);
    }
}
