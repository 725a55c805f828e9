//! LIKE and its kin.

use super::{Scope, quoted, regex};
use crate::sql::form::{Comparison, Function, Operation, Scalar, TextMatch, Type};
use crate::sql::refusal::Result;
use crate::value::Value;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    Like,
    CaselessLike,
    Similar,
    Regex,
    CaselessRegex,
}

impl Syntax {
    pub fn of_operator(sign: &str) -> Option<Self> {
        match sign {
            "~~" => Some(Self::Like),
            "~~*" => Some(Self::CaselessLike),
            "~" => Some(Self::Regex),
            "~*" => Some(Self::CaselessRegex),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Many,
    One,
    Plain(char),
}

impl Scope<'_> {
    pub fn text_match(
        &self,
        syntax: Syntax,
        text: Scalar,
        pattern: Scalar,
        escape: Option<Scalar>,
    ) -> Result<Scalar> {
        let (at, casing) = (pattern.at, self.catalog.semantics.casing);
        if !text.kind.is_text() && text.kind != Type::Unknown {
            return Err(text.at.refuse(format!("a pattern for {}", text.kind)));
        }
        let is_caseless =
            text.kind == Type::Caseless || matches!(syntax, Syntax::CaselessLike | Syntax::CaselessRegex);
        let escape = match escape.as_ref().map(Scalar::as_text) {
            None => Some('\\'),
            Some(Some(it)) => it.chars().next(),
            Some(None) => return Err(at.refuse("an ESCAPE that is not a constant")),
        };
        let (text, pattern) = (self.printed(text)?, self.convert(pattern, &Type::Text)?);
        if pattern.as_constant() == Some(&Value::Null) {
            return Ok(Scalar::null(Type::Boolean));
        }
        let matches = |kind, text, pattern| Scalar::test(Operation::Matches(kind), [text, pattern]);
        if !matches!(syntax, Syntax::Like | Syntax::CaselessLike) {
            let source =
                pattern.as_text().ok_or_else(|| at.refuse("a regular expression that is not a constant"))?;
            let java = match syntax {
                Syntax::Similar => {
                    regex::of_similar(source, escape).and_then(|it| regex::whole(&it, is_caseless, casing))
                }
                _ => regex::whole(&format!(".*(?:{source}).*"), is_caseless, casing),
            };
            let java =
                java.ok_or_else(|| at.refuse(format!("the regular expression {}", quoted(&source))))?;
            return Ok(matches(TextMatch::Regex, text, Scalar::text(java)));
        }
        let fold = |it| if is_caseless { self.lower(it) } else { it };
        let Some(source) = pattern.as_text() else {
            if is_caseless && escape.is_some_and(char::is_alphabetic) {
                return Err(at.refuse("a letter as the ESCAPE of a pattern that is not a constant"));
            }
            let escape = Scalar::text(String::from_iter(escape));
            return Ok(matches(
                TextMatch::Regex,
                fold(text),
                Scalar::function(Function::LikeToRegex, [fold(pattern), escape], Type::Text),
            ));
        };
        let pieces = pieces(source, escape)
            .ok_or_else(|| at.refuse("a pattern that ends with its escape character"))?;
        let (kind, inner) = match &pieces[..] {
            [Piece::Many, inner @ .., Piece::Many] => (Some(TextMatch::Part), inner),
            [inner @ .., Piece::Many] => (Some(TextMatch::Start), inner),
            [Piece::Many, inner @ ..] => (Some(TextMatch::End), inner),
            inner => (None, inner),
        };
        let plain: Option<String> =
            inner.iter().map(|it| if let Piece::Plain(it) = it { Some(it) } else { None }).collect();
        Ok(match (kind, plain) {
            (Some(kind), Some(plain)) => matches(kind, fold(text), fold(Scalar::text(plain))),
            (None, Some(plain)) => fold(text).compared(Comparison::Equal, fold(Scalar::text(plain))),
            (_, None) => {
                let piece = |it: &Piece| match it {
                    Piece::Many => ".*".to_owned(),
                    Piece::One => ".".to_owned(),
                    Piece::Plain(it) => regex::plain(*it),
                };
                matches(
                    TextMatch::Regex,
                    fold(text),
                    fold(Scalar::text(format!("(?s){}", String::from_iter(pieces.iter().map(piece))))),
                )
            }
        })
    }
}

fn pieces(pattern: &str, escape: Option<char>) -> Option<Vec<Piece>> {
    let (mut pieces, mut rest) = (Vec::new(), pattern.chars());
    while let Some(character) = rest.next() {
        pieces.push(match character {
            _ if Some(character) == escape => Piece::Plain(rest.next()?),
            '%' => Piece::Many,
            '_' => Piece::One,
            _ => Piece::Plain(character),
        });
    }
    pieces.dedup_by(|a, b| (*a, *b) == (Piece::Many, Piece::Many));
    Some(pieces)
}
