//! Functions on text. Both languages count in code points.

use super::Writer;
use super::code::Code;
use crate::schema::Casing;
use crate::sql::form::{Function, Scalar};

const REPEATED: &str = "reduce(#text = '', #i IN range(1, $1) | #text + $0)";

impl Writer<'_> {
    /// None if it is no such function.
    pub(super) fn text_function(
        &mut self,
        function: Function,
        arguments: &[Scalar],
        values: &[Code],
    ) -> Option<Code> {
        let number = |index: usize| arguments.get(index).and_then(Scalar::as_integer);
        let is_filled = arguments.get(1).and_then(Scalar::as_text).is_some_and(|it| !it.is_empty());
        let plain =
            |name| Some(Code::function(name, values).nullable(values.iter().any(|it| it.is_nullable)));
        let template = match function {
            Function::Length => return plain("size"),
            Function::Reverse => return plain("reverse"),
            Function::Btrim => return plain("btrim"),
            Function::Ltrim => return plain("ltrim"),
            Function::Rtrim => return plain("rtrim"),
            Function::Lower if self.target.casing == Casing::Full => return plain("toLower"),
            Function::Upper if self.target.casing == Casing::Full => return plain("toUpper"),
            Function::Left if number(1) >= Some(0) => return plain("left"),
            Function::Right if number(1) >= Some(0) => return plain("right"),
            Function::Replace if is_filled => return plain("replace"),
            Function::Substr if let Some(first @ 1..) = number(1) && (values.len() == 2 || number(2) >= Some(0)) => {
                let values = [&values[..1], &[Code::integer(first - 1)], &values[2..]].concat();
                return Some(Code::function("substring", &values));
            }
            Function::Substr => return Some(self.substring(values)),
            Function::LikeToRegex => return Some(self.like_to_regex(values)),
            Function::Lower => by_letter(&self.cased("toLower")),
            Function::Upper => by_letter(&self.cased("toUpper")),
            Function::Initcap => {
                let letter = if self.target.casing == Casing::Ascii { r"\\p{Alnum}" } else { r"[\\p{L}\\p{Nd}]" };
                let (lower, upper) = (self.cased("toLower"), self.cased("toUpper"));
                by_letter(&format!("CASE WHEN substring(' ' + $0, #i, 1) =~ '{letter}' THEN {lower} ELSE {upper} END"))
            }
            Function::Translate => by_letter("CASE WHEN $1 CONTAINS #c THEN substring($2, size(split($1, #c)[0]), 1) ELSE #c END"),
            Function::ReplaceCharacters => by_letter("CASE WHEN #c =~ $1 THEN $2 ELSE #c END"),
            Function::Left => "left($0, CASE WHEN $1 >= 0 THEN $1 WHEN size($0) > -$1 THEN size($0) + $1 ELSE 0 END)".into(),
            Function::Right => "CASE WHEN $1 >= 0 THEN right($0, $1) ELSE substring($0, -$1) END".into(),
            Function::Replace => "CASE $1 WHEN '' THEN $0 ELSE replace($0, $1, $2) END".into(),
            Function::Repeat => REPEATED.into(),
            Function::Lpad => padded("{padding} + $0"),
            Function::Rpad => padded("$0 + {padding}"),
            Function::Strpos if is_filled => "CASE WHEN $0 CONTAINS $1 THEN size(split($0, $1)[0]) + 1 ELSE 0 END".into(),
            Function::Strpos => "CASE WHEN $1 = '' THEN 1 WHEN $0 CONTAINS $1 THEN size(split($0, $1)[0]) + 1 ELSE 0 END".into(),
            Function::SplitPart => {
                let parts = if is_filled { "split($0, $1)" } else { "CASE $1 WHEN '' THEN [$0] ELSE split($0, $1) END" };
                let index = match number(2) {
                    Some(count @ 1..) => (count - 1).to_string(),
                    _ => "CASE WHEN $2 > 0 THEN $2 - 1 WHEN $2 < 0 THEN $2 ELSE 1 / $2 END".to_owned(),
                };
                format!("coalesce({parts}[{index}], '')")
            }
            Function::ArrayToString => {
                "substring(reduce(#text = '', #item IN $0 | #text + coalesce($1 + toString(#item), '')), size($1))".into()
            }
            _ => return None,
        };
        Some(self.strict(&template, values))
    }

    /// Of the one letter `#c`.
    fn cased(&self, function: &str) -> String {
        match self.target.casing {
            Casing::Full => format!("{function}(#c)"),
            Casing::Ascii => format!("CASE WHEN #c <= 'z' THEN {function}(#c) ELSE #c END"),
            Casing::LetterForLetter if function == "toLower" => "left(toLower(#c), 1)".to_owned(),
            Casing::LetterForLetter => {
                "CASE size(toUpper(#c)) WHEN 1 THEN toUpper(#c) ELSE #c END".to_owned()
            }
        }
    }

    /// In SQL, it may start before the text.
    fn substring(&mut self, values: &[Code]) -> Code {
        let skipped = "CASE WHEN $1 > 1 THEN $1 - 1 ELSE 0 END";
        if values.len() == 2 {
            return self.strict(&format!("substring($0, {skipped})"), values);
        }
        let whole = "left($0, CASE WHEN $1 + $2 > 1 THEN $1 + $2 - 1 ELSE 0 END)";
        let failure = Code::failure("a substring has a negative length").nullable(false);
        self.strict(
            &format!("CASE WHEN $2 < 0 THEN $3 ELSE substring({whole}, {skipped}) END"),
            &[values, &[failure]].concat(),
        )
    }

    fn like_to_regex(&mut self, values: &[Code]) -> Code {
        let template = "reduce(#so = {text: '(?s)', escaped: false}, #c IN [#i IN range(0, size($0) - 1) | substring($0, #i, 1)] | \
            {escaped: #c = $1 AND NOT #so.escaped, text: #so.text + CASE WHEN #c = $1 AND NOT #so.escaped THEN '' \
            WHEN #c = '%' AND NOT #so.escaped THEN '.*' WHEN #c = '_' AND NOT #so.escaped THEN '.' \
            WHEN $2 CONTAINS #c THEN '\\\\' + #c ELSE #c END}).text";
        self.strict(template, &[values, &[Code::string(r"\.[]{}()*+?^$|")]].concat())
    }
}

/// With `new` in place of each letter `#c`, whose index is `#i`.
fn by_letter(new: &str) -> String {
    format!(
        "reduce(#text = '', #i IN range(0, size($0) - 1) | #text + [#c IN [substring($0, #i, 1)] | {new}][0])"
    )
}

fn padded(whole: &str) -> String {
    let whole = whole.replace("{padding}", &format!("left({}, $1 - size($0))", REPEATED.replace("$0", "$2")));
    format!("CASE WHEN $1 <= 0 THEN '' WHEN size($0) >= $1 THEN left($0, $1) ELSE {whole} END")
}
