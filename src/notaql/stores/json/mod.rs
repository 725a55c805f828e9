//! JSON files: objects one after another, or in an array.

pub mod extended;
mod parse;
mod print;

pub use parse::{Dialect, parse};
pub use print::{as_text, print};

use std::fmt;
use std::path::PathBuf;

use super::file::File;
use super::given::Given;
use super::text::Text;
use super::{Context, ID, Store, identified, taken_apart};
use crate::error::Result;
use crate::item::{Attributes, Datum, Item, Items, Mode, Tally};

pub const PARAMETERS: &[&str] = &["path", "encoding", "id", "array"];

const FORM: &str = "the file must hold JSON objects, one after another or in one array";

pub struct Json {
    file: File,
    id: String,
    is_array: bool,
    max_bytes: usize,
}

impl Json {
    pub fn new(given: &Given, context: &Context) -> Result<Self> {
        Ok(Self {
            file: File::new(given, "people.json")?,
            id: given.text("id")?.unwrap_or_else(|| ID.to_owned()),
            is_array: given.flag("array")?.unwrap_or(false),
            max_bytes: context.settings.max_row_bytes,
        })
    }

    /// Only finds where the object ends. Whether it is JSON is for the parser to say.
    fn object(&self, text: &mut Text) -> Result<Attributes> {
        let line = text.line;
        if text.peek()? != Some(b'{') {
            return Err(unexpected(text, "an object")?);
        }
        let (mut json, mut depth, mut is_in_string) = (Vec::new(), 0_usize, false);
        while let Some(byte) = text.next()? {
            json.push(byte);
            match (is_in_string, byte) {
                (_, b'"') => is_in_string = !is_in_string,
                (true, b'\\') => json.extend(text.next()?),
                (true, b'\n') => break,
                (false, b'{' | b'[') => depth += 1,
                (false, b'}' | b']') if depth == 1 => break,
                (false, b'}' | b']') => depth -= 1,
                _ => {}
            }
            if json.len() > self.max_bytes {
                return Err(text
                    .fault(line, format!("the object is longer than {} bytes", self.max_bytes))
                    .remedy("look for a bracket that is not closed, or raise the setting max_row_bytes"));
            }
        }
        match parse(&String::from_utf8_lossy(&json), Dialect::Extended) {
            Ok(Datum::Object(attributes)) => Ok(attributes),
            Ok(_) => Err(text.fault(line, "this is a single value, not an object").remedy(FORM)),
            Err(flaw) if flaw.line == 0 => Err(text.fault(line, flaw.cause).remedy(flaw.remedy)),
            Err(flaw) => {
                let cause = format!("{}, in the object that begins in line {line}", flaw.cause);
                Err(text.fault(line + flaw.line, cause).remedy(flaw.remedy))
            }
        }
    }
}

fn unexpected(text: &mut Text, expected: &str) -> Result<crate::error::Error> {
    let found = match text.peek()? {
        None => "the file ends".to_owned(),
        Some(b'/' | b'#') => "there is a comment, which JSON does not have,".to_owned(),
        Some(_) => format!("there is {:?}", text.rest_of_line().chars().next().unwrap_or_default()),
    };
    Ok(text.fault(text.line, format!("{found} where {expected} should be")).remedy(FORM))
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.fmt(f)
    }
}

impl Store for Json {
    fn check_input(&self) -> Result<()> {
        self.file.check_input()
    }

    fn check_output(&self, _has_ids: bool) -> Result<()> {
        self.file.check_output()
    }

    fn read(&self, take: &mut dyn FnMut(Item) -> Result<()>) -> Result<()> {
        let text = &mut self.file.text()?;
        let ahead = |text: &mut Text| text.skip(|byte| byte.is_ascii_whitespace());
        let is_array = ahead(text)? == Some(b'[');
        if is_array {
            text.next()?;
        }
        let end = is_array.then_some(b']');
        while ahead(text)? != end {
            take(identified(self.object(text)?, &self.id))?;
            match ahead(text)? {
                Some(b',') => drop(text.next()?),
                next if is_array && next != end => return Err(unexpected(text, "a comma or `]`")?),
                _ => {}
            }
        }
        text.next()?;
        if ahead(text)?.is_some() { Err(unexpected(text, "the end of the file")?) } else { Ok(()) }
    }

    fn write(&self, items: &dyn Items, mode: Mode) -> Result<Tally> {
        let (mut writer, mut tally) = (self.file.writer(mode)?, Tally::default());
        items.each(&mut |item| {
            let (id, attributes) = taken_apart(item, &self.id);
            let members = id.map(|id| (self.id.clone(), id)).into_iter().chain(attributes);
            let object = print(&Datum::Object(members.filter(|it| !it.1.is_null()).collect()));
            tally.made += 1;
            writer.write(&match self.is_array {
                true => format!("{}\n{object}", if tally.made == 1 { '[' } else { ',' }),
                false => object + "\n",
            })
        })?;
        if self.is_array {
            writer.write(if tally.made == 0 { "[]\n" } else { "\n]\n" })?;
        }
        writer.finish().map(|()| tally)
    }

    fn is_replaced_whole(&self) -> bool {
        true
    }

    fn file(&self) -> Option<PathBuf> {
        self.file.resolved()
    }
}
