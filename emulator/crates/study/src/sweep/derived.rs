//! A plan that is a part of another, with other values for its definitions.

use std::path::PathBuf;

use machine::error::Error;
use timing::toml_file::TomlFile;
use toml_edit::Document;

use crate::reader::Reader;

pub const BASE: &str = "based_on";
const KEYS: &[&str] = &["version", BASE, "only", "without", "define"];

/// The names that such a plan lists, each with its place.
#[derive(Default)]
pub struct Part {
    /// Programs and groups. None stands for all.
    pub only: Vec<(String, String)>,
    /// Variants.
    pub without: Vec<(String, String)>,
}

pub struct Derived {
    pub base: PathBuf,
    pub definitions: Vec<(String, String)>,
    pub part: Part,
}

impl Derived {
    pub fn read(file: &TomlFile, document: &Document<&str>, version: &str) -> Result<Self, Error> {
        if let Some((key, item)) = document.iter().find(|(key, _)| !KEYS.contains(key)) {
            let problem =
                format!("`{key}` is none of the keys of such a plan: {}", KEYS.join(", "));
            return Err(file.error(item.span(), problem));
        }
        let (reader, top) = Reader::open(file, document, version, &[KEYS], &[])?;
        let names = |key| {
            let names = top.get(key).map_or(Ok(Vec::new()), |item| reader.choices(item))?;
            Ok::<_, Error>(names.into_iter().map(|(name, span)| (name, file.place(span))).collect())
        };
        let part = Part { only: names("only")?, without: names("without")? };
        let item = &document[BASE];
        let base = file
            .path
            .parent()
            .unwrap_or(file.path)
            .join(reader.existing(&reader.text(item)?, item.span())?);
        Ok(Self { base, definitions: reader.defined.into_iter().collect(), part })
    }
}

impl Part {
    pub fn has(&self, program: &str, group: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|(name, _)| name == program || name == group)
    }
}
