//! A dump as statements, and a statement as clauses.

use sqlparser::dialect::{MySqlDialect, PostgreSqlDialect};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::Dialect;

/// The result of parsing. An error is its cause, with the line.
pub type Outcome<T> = Result<T, String>;

/// Some tokens, without the spaces and comments. It is read from the front.
#[derive(Clone, Copy)]
pub struct Clause<'a> {
    tokens: &'a [TokenWithSpan],
    pub dialect: Dialect,
    line: u64,
}

impl Dialect {
    fn of_parser(self) -> &'static dyn sqlparser::dialect::Dialect {
        match self {
            Self::MySql => &MySqlDialect {},
            Self::Postgres => &PostgreSqlDialect {},
        }
    }
}

pub fn tokenize(text: &str, dialect: Dialect) -> Outcome<Vec<TokenWithSpan>> {
    let sql = plain_sql(text);
    let mut tokens = Tokenizer::new(dialect.of_parser(), &sql)
        .tokenize_with_location()
        .map_err(|error| error.to_string())?;
    tokens.retain(|it| !matches!(it.token, Token::Whitespace(_)));
    match tokens.iter().find(|it| has_odd_space(&it.token)) {
        Some(word) => Err(format!("line {}: a space is not a plain one", word.span.start.line)),
        None => Ok(tokens),
    }
}

/// Whether a word has an unusual space in it. Such a space is read as part of a name, which turns a
/// constraint into a column.
fn has_odd_space(token: &Token) -> bool {
    let Token::Word(word) = token else { return false };
    word.quote_style.is_none() && word.value.contains(char::is_whitespace)
}

/// The dump without what only the vendor's client reads. Every line keeps its number.
fn plain_sql(text: &str) -> String {
    let (mut sql, mut skip_until) = (String::new(), None);
    for line in text.lines() {
        if let Some(end) = skip_until {
            skip_until = Some(end).filter(|end| line.trim_end() != *end);
        } else if line.starts_with("DELIMITER ") && line.trim_end() != "DELIMITER ;" {
            skip_until = Some("DELIMITER ;");
        } else if line.starts_with("COPY ") && line.ends_with("FROM stdin;") {
            skip_until = Some("\\.");
        } else if !["\\restrict", "\\unrestrict", "\\connect", "\\encoding"]
            .iter()
            .any(|it| line.starts_with(it))
        {
            // MySQL's versioned comments become plain ones, since they include the tables that stand in for views.
            sql += &line.replace("/*!", "/* ");
        }
        sql.push('\n');
    }
    sql
}

impl<'a> Clause<'a> {
    pub fn statements(tokens: &'a [TokenWithSpan], dialect: Dialect) -> impl Iterator<Item = Self> {
        tokens
            .split(|it| it.token == Token::SemiColon)
            .map(move |tokens| Self { tokens, dialect, line: 0 }.part(tokens))
    }

    fn part(self, tokens: &'a [TokenWithSpan]) -> Self {
        Self { tokens, line: tokens.first().map_or(self.line, |it| it.span.start.line), ..self }
    }

    pub fn fault(self, cause: &str) -> String {
        format!("line {}: {cause}", self.line)
    }

    /// Takes these words, if the clause starts with them.
    pub fn take(&mut self, words: &str) -> bool {
        let mut rest = self.tokens;
        for word in words.split(' ') {
            match rest.split_first() {
                Some((TokenWithSpan { token: Token::Word(it), .. }, later))
                    if it.quote_style.is_none() && it.value.eq_ignore_ascii_case(word) =>
                {
                    rest = later
                }
                _ => return false,
            }
        }
        self.tokens = rest;
        true
    }

    /// What follows these words, where they stand outside any brackets.
    pub fn after(mut self, words: &str) -> Option<Self> {
        while !self.take(words) {
            if self.group().is_none() {
                self.tokens = self.tokens.get(1..)?;
            }
        }
        Some(self)
    }

    pub fn has(self, words: &str) -> bool {
        self.after(words).is_some()
    }

    /// Whether the clause has this word anywhere, even within brackets.
    pub fn mentions(self, word: &str) -> bool {
        self.tokens
            .iter()
            .any(|it| matches!(&it.token, Token::Word(it) if it.value.eq_ignore_ascii_case(word)))
    }

    /// Takes the brackets that the clause starts with, and returns what the commas divide within them.
    pub fn group(&mut self) -> Option<Vec<Self>> {
        (self.tokens.first()?.token == Token::LParen).then_some(())?;
        let (mut depth, mut start, mut items) = (0, 1, Vec::new());
        for (index, it) in self.tokens.iter().enumerate() {
            depth += i32::from(matches!(it.token, Token::LParen | Token::LBracket));
            depth -= i32::from(matches!(it.token, Token::RParen | Token::RBracket));
            if depth == 0 || (depth == 1 && it.token == Token::Comma) {
                items.extend((start < index).then(|| self.part(&self.tokens[start..index])));
                start = index + 1;
            }
            if depth == 0 {
                self.tokens = &self.tokens[start..];
                return Some(items);
            }
        }
        None
    }

    /// Like [`Self::group`], for the first brackets anywhere in the clause.
    pub fn next_group(&mut self) -> Option<Vec<Self>> {
        self.tokens = &self.tokens[self.tokens.iter().position(|it| it.token == Token::LParen)?..];
        self.group()
    }

    pub fn name(&mut self) -> Outcome<String> {
        // The `=` of MySQL's `COLLATE=x` is skipped.
        let skipped = usize::from(self.tokens.first().is_some_and(|it| it.token == Token::Eq));
        let Some(Token::Word(word)) = self.tokens.get(skipped).map(|it| &it.token) else {
            return Err(self.fault("a name is missing"));
        };
        self.tokens = &self.tokens[skipped + 1..];
        Ok(match (word.quote_style, self.dialect) {
            (None, Dialect::Postgres) => word.value.to_ascii_lowercase(),
            _ => word.value.clone(),
        })
    }

    /// Takes a name, with its schema or database if that is given.
    pub fn qualified_name(&mut self) -> Outcome<(Option<String>, String)> {
        let first = self.name()?;
        match self.tokens.split_first() {
            Some((dot, rest)) if dot.token == Token::Period => {
                self.tokens = rest;
                Ok((Some(first), self.name()?))
            }
            _ => Ok((None, first)),
        }
    }

    /// Takes a type, and returns it as sqlparser prints it, in lower case.
    pub fn data_type(&mut self) -> Outcome<String> {
        let mut parser =
            Parser::new(self.dialect.of_parser()).with_tokens_with_locations(self.tokens.to_vec());
        let Ok(parsed) = parser.parse_data_type() else { return self.name() };
        self.tokens = self.tokens.get(parser.index()..).unwrap_or_default();
        Ok(parsed.to_string().to_lowercase())
    }

    pub fn is_number(self) -> bool {
        matches!(self.tokens, [TokenWithSpan { token: Token::Number(..), .. }])
    }
}
