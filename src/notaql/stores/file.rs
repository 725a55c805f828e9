//! What the engines for files share: the path, and the encoding.

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::given::Given;
use super::text::Text;
use crate::error::{Error, Kind, Result};
use crate::item::Mode;
use crate::output::Output;

const STANDARD_OUTPUT: &str = "-";

pub struct File {
    pub name: String,
    /// The encoding in which it is written.
    encoding: &'static Encoding,
    /// Whether what is written begins with a byte-order mark.
    is_marked: bool,
    /// The encoding in which it is read if it has no byte-order mark.
    without_mark: &'static Encoding,
}

impl File {
    pub fn new(given: &Given, example: &str) -> Result<Self> {
        let expected = "an encoding's name, such as 'utf-8', 'utf-8-bom', 'utf-16' or 'windows-1252'";
        let named = given.text_as("encoding", expected, |label| match label.to_lowercase().as_str() {
            "utf-8-bom" | "utf-8-sig" => Some((UTF_8, true)),
            label => Encoding::for_label_no_replacement(label.as_bytes())
                .map(|it| (it, it == UTF_16LE || it == UTF_16BE)),
        })?;
        let (encoding, is_marked) = named.unwrap_or((UTF_8, false));
        // 'utf-16' leaves the order of the bytes to the mark. A file without one is read as if no encoding were named,
        // and so refused for its NULs: in the wrong order it would be valid text with other letters.
        let needs_mark = given.text("encoding")?.is_some_and(|it| it.eq_ignore_ascii_case("utf-16"));
        let without_mark = if needs_mark { UTF_8 } else { encoding };
        Ok(Self { name: given.required("path", example)?, encoding, is_marked, without_mark })
    }

    fn path(&self) -> &Path {
        Path::new(&self.name)
    }

    /// Without links, if it is there. None for a pipe or a terminal, which is not replaced.
    pub fn resolved(&self) -> Option<PathBuf> {
        match self.path().canonicalize() {
            _ if self.name == STANDARD_OUTPUT => None,
            Ok(path) => path.is_file().then_some(path),
            Err(_) => std::path::absolute(self.path()).ok(),
        }
    }

    pub fn check_input(&self) -> Result<()> {
        if self.name == STANDARD_OUTPUT {
            return Err(Kind::Usage
                .because("the path '-' is standard output, which cannot be read")
                .remedy("name a file, or '/dev/stdin'"));
        }
        self.refuse_folder()
    }

    pub fn check_output(&self) -> Result<()> {
        self.refuse_folder()?;
        match self.path().parent().filter(|it| !it.as_os_str().is_empty() && !it.is_dir()) {
            Some(folder) => Err(Kind::Usage
                .because(format!("cannot write to {}: there is no folder {}", self.name, folder.display()))
                .remedy("make it, or change `path`")),
            None => Ok(()),
        }
    }

    fn refuse_folder(&self) -> Result<()> {
        match self.path().is_dir() {
            true => {
                Err(Kind::Usage.because(format!("{} is a folder", self.name)).remedy("name a file in `path`"))
            }
            false => Ok(()),
        }
    }

    pub fn text(&self) -> Result<Text<'_>> {
        self.check_input()?;
        let file = std::fs::File::open(self.path()).map_err(|error| {
            Kind::Usage
                .because(format!("cannot read {}: {error}", self.name))
                .remedy("check `path`, which starts from the current folder")
        })?;
        let mut text = Text::new(&self.name, file, self.without_mark)?;
        if text.peek()?.is_none() {
            tracing::warn!("{} is empty", self.name);
        }
        Ok(text)
    }

    pub fn writer(&self, mode: Mode) -> Result<Writer<'_>> {
        self.check_output()?;
        let output = match mode {
            Mode::DryRun => None,
            Mode::Write if self.name == STANDARD_OUTPUT => Some(Output::standard()?),
            Mode::Write => Some(Output::file(self.path()).map_err(with_remedy)?),
        };
        let mut writer = Writer { file: self, output };
        writer.write(if self.is_marked { "\u{feff}" } else { "" })?;
        Ok(writer)
    }
}

impl fmt::Display for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.name == STANDARD_OUTPUT {
            return f.write_str("standard output");
        }
        let whole = std::path::absolute(self.path()).unwrap_or_else(|_| PathBuf::from(&self.name));
        let here = std::env::current_dir().unwrap_or_default();
        whole.strip_prefix(here).unwrap_or(&whole).display().fmt(f)
    }
}

/// The file stays as it was until `finish`.
pub struct Writer<'a> {
    file: &'a File,
    /// None in a dry run.
    output: Option<Output>,
}

impl Writer<'_> {
    pub fn write(&mut self, text: &str) -> Result<()> {
        let bytes = match self.file.encoding {
            it if it == UTF_16LE => Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)).into(),
            it if it == UTF_16BE => Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes)).into(),
            it if it == UTF_8 => text.as_bytes().into(),
            encoding => exactly(text, encoding).ok_or_else(|| {
                let lacked =
                    text.chars().find(|it| exactly(&it.to_string(), encoding).is_none()).unwrap_or_default();
                Kind::Refused
                    .because(format!("cannot write to {}: {} has no {lacked:?}", self.file, encoding.name()))
                    .remedy("leave `encoding` out, for UTF-8")
            })?,
        };
        self.output.as_mut().map_or(Ok(()), |output| output.write_bytes(&bytes)).map_err(with_remedy)
    }

    pub fn finish(self) -> Result<()> {
        self.output.map_or(Ok(()), Output::finish).map_err(with_remedy)
    }
}

/// Only if it reads back. The library would write a few signs as others, such as ¥ as a backslash in Shift_JIS.
fn exactly<'t>(text: &'t str, encoding: &'static Encoding) -> Option<Cow<'t, [u8]>> {
    let bytes = encoding.encode(text).0;
    (encoding.decode_without_bom_handling(&bytes).0 == text).then_some(bytes)
}

fn with_remedy(error: Error) -> Error {
    error.remedy("make room, or change `path`")
}
