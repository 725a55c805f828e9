//! How large a statement becomes in PostgreSQL's parser, which copies the operand of BETWEEN and of IN.
//!
//! Nested, those copies grow exponentially and can exhaust the source's memory. This goes by the tokens, since
//! PostgreSQL is also shown the statements that sqlparser cannot read.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::amend::keyword;
use crate::sql::refusal::{Position, Result};

const MOST_TOKENS: u64 = 500_000;

/// What stands within one pair of brackets, or one CASE.
#[derive(Default)]
struct Level {
    /// The size of the expressions that have ended.
    ended: u64,
    /// The size of the current one.
    operand: u64,
    /// How many times more the bounds of the current BETWEEN count.
    bound_copies: u64,
    /// The next AND is that of a BETWEEN.
    is_in_between: bool,
    /// For the list of an IN, how many items so far are no constants. Each gets a copy of the operand.
    varying_items: Option<u64>,
    is_item_varying: bool,
}

pub fn refuse_if_huge(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut outer, mut level, mut previous) = (Vec::<Level>::new(), Level::default(), Keyword::NoKeyword);
    for TokenWithSpan { token, span } in tokens.iter().filter(|it| !matches!(it.token, Token::Whitespace(_)))
    {
        match (token, keyword(token)) {
            (Token::LParen | Token::LBracket, _) | (_, Keyword::CASE) => {
                let varying_items = (previous == Keyword::IN).then_some(0);
                outer.push(std::mem::replace(&mut level, Level { varying_items, ..Level::default() }));
            }
            (Token::RParen | Token::RBracket, _) | (_, Keyword::END) if let Some(around) = outer.pop() => {
                let mut inner = std::mem::replace(&mut level, around);
                inner.end_item();
                level.operand *= inner.varying_items.map_or(1, |it| it + 1);
                level.add(inner.ended + 1);
                level.is_item_varying = true;
            }
            (_, Keyword::BETWEEN) => (level.operand, level.is_in_between) = (2 * level.operand, true),
            (_, Keyword::SYMMETRIC) => (level.operand, level.bound_copies) = (2 * level.operand, 1),
            (_, Keyword::AND) if level.is_in_between => level.is_in_between = false,
            (Token::Comma, _) => level.end_item(),
            (_, Keyword::AND | Keyword::OR | Keyword::WHEN | Keyword::THEN | Keyword::WHERE) => {
                level.end_operand()
            }
            _ => {
                level.add(1);
                level.is_item_varying |= matches!(token, Token::Word(_));
            }
        }
        if level.ended + level.operand > MOST_TOKENS {
            let construct =
                format!("a statement that PostgreSQL would expand to more than {MOST_TOKENS} tokens");
            return Err(Position::from(span.start)
                .refuse(construct)
                .remedy("write nested BETWEEN and IN as comparisons"));
        }
        previous = keyword(token);
    }
    Ok(())
}

impl Level {
    fn add(&mut self, size: u64) {
        self.operand += size * (1 + self.bound_copies);
    }

    fn end_operand(&mut self) {
        (self.ended, self.operand, self.bound_copies) = (self.ended + self.operand, 0, 0);
    }

    fn end_item(&mut self) {
        self.end_operand();
        let is_varying = std::mem::take(&mut self.is_item_varying);
        self.varying_items.iter_mut().for_each(|it| *it += u64::from(is_varying));
    }
}
