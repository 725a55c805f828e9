//! From text to sqlparser's tree, within limits that keep every later step shallow.

use sqlparser::ast::{Expr, Statement};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::refusal::{Position, Refusal, Result};
use crate::error::Kind;

/// Of brackets and CASE.
const MOST_LEVELS: usize = 32;
const MOST_TOKENS: usize = 50_000;
const MOST_BYTES: usize = 4 << 20;
/// sqlparser counts several levels for each of ours.
const PARSER_LEVELS: usize = 8 * MOST_LEVELS;

/// Keywords of other dialects, which sqlparser would not take for names.
const PLAIN_WORDS: &[Keyword] = &[
    Keyword::MEMBER,
    Keyword::TOP,
    Keyword::MINUS,
    Keyword::QUALIFY,
    Keyword::SAMPLE,
    Keyword::SETTINGS,
    Keyword::FORMAT,
    Keyword::PIVOT,
    Keyword::UNPIVOT,
    Keyword::SORT,
    Keyword::CLUSTER,
    Keyword::DISTRIBUTE,
    Keyword::START,
    Keyword::CONNECT,
    Keyword::GLOBAL,
    Keyword::SEMI,
    Keyword::ANTI,
    Keyword::ASOF,
    Keyword::OPEN,
    Keyword::OUTPUT,
    Keyword::VIEW,
    Keyword::DIV,
    Keyword::REGEXP,
    Keyword::RLIKE,
    Keyword::MATCH,
    Keyword::XOR,
    Keyword::PRIOR,
    Keyword::STRUCT,
    Keyword::MAP,
];

impl From<Location> for Position {
    fn from(Location { line, column }: Location) -> Self {
        Self { line: line as usize, column: column as usize }
    }
}

pub struct Tokens(Vec<TokenWithSpan>);

impl Tokens {
    pub fn of(text: &str) -> Result<Self> {
        let too_long =
            |limit| Kind::Refused.because(format!("the statement is longer than {limit}")).remedy("split it");
        if text.len() > MOST_BYTES {
            return Err(too_long(format!("{} MiB", MOST_BYTES >> 20)).into());
        }
        if let Some(index) = text.chars().position(|it| it == '\0') {
            return Err(Position::in_text(text, index + 1).refuse("a NUL character"));
        }
        let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, text)
            .tokenize_with_location()
            .map_err(|it| Refusal { at: it.location.into(), error: Kind::Usage.because(it.message) })?;
        for it in &mut tokens {
            if let Token::Word(word) = &mut it.token
                && PLAIN_WORDS.contains(&word.keyword)
            {
                word.keyword = Keyword::NoKeyword;
            }
        }
        let (mut level, mut count, mut has_ended) = (0_usize, 0, false);
        for TokenWithSpan { token, span } in &tokens {
            let at = Position::from(span.start);
            let keyword = if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword };
            match (token, keyword) {
                (Token::Whitespace(_), _) => continue,
                (Token::SemiColon, _) => {
                    has_ended = count > 0;
                    continue;
                }
                _ if has_ended => return Err(at.refuse("a second statement").remedy("give one at a time")),
                (Token::LParen | Token::LBracket, _) | (_, Keyword::CASE) => level += 1,
                (Token::RParen | Token::RBracket, _) | (_, Keyword::END) => level = level.saturating_sub(1),
                _ => {}
            }
            count += 1;
            if level > MOST_LEVELS {
                return Err(too_deep(at));
            }
        }
        match count {
            0 => Err(Kind::Usage.because("there is no SQL to translate").remedy("give one statement").into()),
            1..=MOST_TOKENS => Ok(Self(tokens)),
            _ => Err(too_long(format!("{MOST_TOKENS} words and signs")).into()),
        }
    }

    pub fn statement(self) -> Result<Statement> {
        self.parse(|parser| {
            while parser.consume_token(&Token::SemiColon) {}
            parser.parse_statement()
        })
    }

    pub fn expression(self) -> Result<Expr> {
        self.parse(|parser| parser.parse_expr())
    }

    fn parse<T>(self, read: impl FnOnce(&mut Parser) -> Result<T, ParserError>) -> Result<T> {
        let mut parser = Parser::new(&PostgreSqlDialect {})
            .with_recursion_limit(PARSER_LEVELS)
            .with_tokens_with_locations(self.0);
        let outcome = read(&mut parser);
        let next = parser.peek_token();
        let at = Position::from(next.span.start);
        match outcome {
            Ok(tree) if matches!(next.token, Token::EOF | Token::SemiColon) => Ok(tree),
            Ok(_) => Err(at.refuse(format!("the syntax at `{}`", next.token))),
            Err(ParserError::RecursionLimitExceeded) => Err(too_deep(at)),
            Err(ParserError::ParserError(message) | ParserError::TokenizerError(message)) => {
                let (message, place) = message.rsplit_once(" at Line: ").unwrap_or((&message, ""));
                let place = place.split_once(", Column: ").and_then(|(line, column)| {
                    Some(Position { line: line.parse().ok()?, column: column.parse().ok()? })
                });
                Err(place.unwrap_or(at).refuse(format!("this syntax ({message})")))
            }
        }
    }
}

fn too_deep(at: Position) -> Refusal {
    at.refuse(format!("SQL that is nested more than {MOST_LEVELS} deep"))
        .remedy("name the inner parts with WITH")
}
