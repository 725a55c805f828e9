//! The folder that takes the files. Unless all went well, it is left empty.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{Kind, Result};
use crate::output::{Output, cannot_write};

pub struct Folder {
    /// Absolute, and fit for the importer's arguments.
    path: String,
    files: Vec<PathBuf>,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |error| cannot_write(&path.display().to_string(), error);
        let unfit = |why: &str| {
            Kind::Usage
                .because(format!("{} {why}", path.display()))
                .remedy("choose another folder with --output")
        };
        let absolute = std::path::absolute(path).map_err(failed)?;
        let text = absolute.to_str().filter(|text| !text.contains([',', '=', '\\', '\n', '*', '?']));
        let text = text
            .ok_or_else(|| unfit("is a path that the importer would misread, as it has one of , = \\ * ?"))?;
        fs::create_dir_all(path).map_err(failed)?;
        if fs::read_dir(path).map_err(failed)?.next().is_some() {
            return Err(unfit("is not empty"));
        }
        Ok(Self { path: text.trim_end_matches('/').to_owned(), files: Vec::new() })
    }

    pub fn path_of(&self, name: &str) -> String {
        format!("{}/{name}", self.path)
    }

    pub fn create(&mut self, name: &str) -> Result<Output> {
        let path = PathBuf::from(self.path_of(name));
        Output::file(&path).inspect(|_| self.files.push(path))
    }

    pub fn write(&mut self, name: &str, text: &str) -> Result<()> {
        let mut output = self.create(name)?;
        output.write(text).and_then(|()| output.finish())
    }

    pub fn keep(mut self) {
        self.files.clear();
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.files.iter().for_each(|file| _ = fs::remove_file(file));
    }
}
