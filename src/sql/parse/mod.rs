//! From text to sqlparser's tree, within limits that keep every later step shallow.

mod amend;
mod unfolding;

use sqlparser::ast::{Expr, Statement};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use self::amend::{amended, keyword};
use super::refusal::{Position, Refusal, Result};
use crate::error::Kind;

/// Of brackets and CASE.
const MOST_LEVELS: usize = 32;
const MOST_TOKENS: usize = 50_000;
const MOST_BYTES: usize = 4 << 20;
/// sqlparser counts several levels for each of ours.
const PARSER_LEVELS: usize = 8 * MOST_LEVELS;

impl From<Location> for Position {
    fn from(Location { line, column }: Location) -> Self {
        Self { line: line as usize, column: column as usize }
    }
}

/// Or the place of one that sqlparser cannot read. That is told later, as PostgreSQL may have a complaint of its own.
pub struct Tokens(Result<Vec<TokenWithSpan>, Position>);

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
        let tokens = match Tokenizer::new(&PostgreSqlDialect {}, text).tokenize_with_location() {
            Ok(tokens) => tokens,
            // The limits below cannot be checked, so PostgreSQL is not shown a text that could be past them.
            Err(error) if ["between", "in"].map(|it| words(text, it)).iter().sum::<usize>() > 10 => {
                return Err(unreadable(error.location.into()));
            }
            Err(error) => return Ok(Self(Err(error.location.into()))),
        };
        let (mut level, mut count, mut has_ended) = (0_usize, 0, false);
        for TokenWithSpan { token, span } in &tokens {
            let at = Position::from(span.start);
            match (token, keyword(token)) {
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
            1..=MOST_TOKENS => unfolding::refuse_if_huge(&tokens).map(|()| Self(Ok(amended(&tokens)))),
            _ => Err(too_long(format!("{MOST_TOKENS} tokens")).into()),
        }
    }

    /// For a text that the user did not write, such as a view's: every token is said to be at this place.
    pub fn placed_at(mut self, at: Position) -> Self {
        let location = Location { line: at.line as u64, column: at.column as u64 };
        self.0.iter_mut().flatten().for_each(|it| it.span = Span::new(location, location));
        self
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
        let tokens = self.0.map_err(unreadable)?;
        let mut parser = Parser::new(&PostgreSqlDialect {})
            .with_recursion_limit(PARSER_LEVELS)
            .with_tokens_with_locations(tokens);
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

/// How often the word stands in the text.
fn words(text: &str, word: &str) -> usize {
    text.split(|it: char| !it.is_ascii_alphabetic()).filter(|it| it.eq_ignore_ascii_case(word)).count()
}

fn unreadable(at: Position) -> Refusal {
    at.refuse("this way to write a literal or a name")
}

fn too_deep(at: Position) -> Refusal {
    at.refuse(format!("SQL that is nested more than {MOST_LEVELS} deep"))
        .remedy("name the inner parts with WITH")
}
