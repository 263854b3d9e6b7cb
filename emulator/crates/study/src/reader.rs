//! The values of a plan: strings with `${NAME}` in them, lists, tables and parameters.

use std::collections::BTreeMap;
use std::path::PathBuf;

use machine::error::Error;
use timing::Setting;
use timing::toml_file::{Span, TomlFile};
use toml_edit::{Document, Item, TableLike, Value};

pub struct Reader<'a> {
    pub file: &'a TomlFile<'a>,
    pub defined: BTreeMap<String, String>,
    /// The plan's folder, from which its paths count.
    pub directory: PathBuf,
    /// False where nothing will run, so that a path need not lead anywhere.
    pub checks_paths: bool,
    /// The keys of the plan as a whole.
    top: Vec<String>,
}

/// A table whose keys have been checked.
#[derive(Clone)]
pub struct Section<'a> {
    table: &'a dyn TableLike,
    pub span: Span,
}

impl<'a> Section<'a> {
    pub fn get(&self, key: &str) -> Option<&'a Item> {
        self.table.get(key)
    }
}

impl<'a> Reader<'a> {
    /// Checks the version and the keys at the top. `overrides` replace values of `[define]`.
    pub fn open(
        file: &'a TomlFile<'a>,
        document: &'a Document<&str>,
        version: &str,
        keys: &[&[&str]],
        overrides: &[(String, String)],
    ) -> Result<(Self, Section<'a>), Error> {
        let path = file.path;
        let directory = std::path::absolute(path)
            .and_then(|path| path.parent().unwrap_or(&path).canonicalize());
        let directory = directory.map_err(|source| Error::read(path, source))?;
        let top = keys.concat().into_iter().map(String::from).collect();
        let mut reader =
            Self { file, defined: BTreeMap::new(), directory, checks_paths: true, top };
        if let Some(item) = document.get("version")
            && reader.text(item).ok().as_deref() != Some(version)
        {
            let problem = format!("this memento reads version {version} of the format");
            return Err(file.error(item.span(), problem));
        }
        let top = reader.section(document.as_table(), None, keys)?;
        let definitions = reader.entries(top.get("define"))?;
        let is_defined = |name| definitions.iter().any(|(own, _)| own == name);
        if let Some((name, _)) = overrides.iter().find(|(name, _)| !is_defined(name)) {
            let path = path.display();
            return Err(Error::Options(format!(
                "{path} does not define {name}, so that cannot be replaced"
            )));
        }
        for (name, item) in definitions {
            let given = overrides.iter().rfind(|(own, _)| *own == name);
            let value = given.map_or_else(|| reader.text(item), |(_, value)| Ok(value.clone()))?;
            if value.len() > libc::PATH_MAX as usize {
                return Err(file.error(item.span(), format!("{name} is longer than a path can be")));
            }
            reader.defined.insert(name, value);
        }
        Ok((reader, top))
    }

    pub fn existing(&self, path: &str, span: Span) -> Result<String, Error> {
        if !self.checks_paths {
            return Ok(path.into());
        }
        let found = self.directory.join(path).metadata().map(|_| path.into());
        found.map_err(|error| self.file.error(span, format!("cannot find {path}: {error}")))
    }

    /// The tables `[[key]]`, each with a name of its own.
    pub fn named<'t>(
        &self,
        parent: &Section<'t>,
        key: &str,
        keys: &[&[&str]],
    ) -> Result<Vec<(String, Section<'t>)>, Error> {
        let (mut named, file) = (Vec::<(String, Section)>::new(), self.file);
        let Some(item) = parent.get(key) else { return Ok(named) };
        let misshapen = || file.error(item.span(), format!("write each as [[{key}]]"));
        let tables = item.as_array_of_tables().ok_or_else(misshapen)?.iter();
        let sections = tables.map(|table| self.section(table, table.span(), keys));
        for section in sections.collect::<Result<Vec<_>, _>>()? {
            let nameless = || file.error(section.span.clone(), format!("this {key} has no name"));
            let item = section.get("name").ok_or_else(nameless)?;
            let name = self.text(item)?;
            if name.is_empty() || named.iter().any(|(other, _)| *other == name) {
                let problem = format!("each {key} needs a name of its own, not `{name}`");
                return Err(file.error(item.span(), problem));
            }
            named.push((name, section));
        }
        Ok(named)
    }

    /// The table `[key]`, if there is one.
    pub fn table<'t>(
        &self,
        parent: &Section<'t>,
        key: &str,
        keys: &[&str],
    ) -> Result<Option<Section<'t>>, Error> {
        let Some(item) = parent.get(key) else { return Ok(None) };
        self.section(self.as_table(item)?, item.span(), &[keys]).map(Some)
    }

    fn as_table<'t>(&self, item: &'t Item) -> Result<&'t dyn TableLike, Error> {
        item.as_table_like().ok_or_else(|| self.file.error(item.span(), "expected a table"))
    }

    fn section<'t>(
        &self,
        table: &'t dyn TableLike,
        span: Span,
        keys: &[&[&str]],
    ) -> Result<Section<'t>, Error> {
        let known = keys.concat();
        let Some((unknown, _)) = table.iter().find(|(key, _)| !known.contains(key)) else {
            return Ok(Section { table, span });
        };
        let nearest = known.iter().min_by_key(|key| strsim::damerau_levenshtein(key, unknown));
        let nearest = nearest.unwrap_or(&"");
        let problem = if self.top.iter().any(|key| key == unknown) {
            format!("`{unknown}` belongs at the top of the plan, before the first table")
        } else {
            format!("unknown key `{unknown}` here; the nearest is `{nearest}`")
        };
        Err(self.file.error(table.key(unknown).and_then(|key| key.span()), problem))
    }

    fn word(&self, value: &Value) -> Result<String, Error> {
        let refuse = |problem: &str| self.file.error(value.span(), problem);
        let text = self.file.word(value);
        if value.is_array() || value.is_inline_table() {
            return Err(refuse("expected one value"));
        } else if text.contains(['\0', char::REPLACEMENT_CHARACTER]) {
            return Err(refuse("this has a NUL, or is not UTF-8: save the plan as UTF-8"));
        }
        let (mut expanded, mut rest) = (String::new(), text.as_str());
        while let Some((before, after)) = rest.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                (expanded, rest) = (expanded + before + "${", after);
                continue;
            }
            let unknown = || refuse("this ${NAME} is not in [define]; a plain ${ is written $${");
            let (name, after) = after.split_once('}').ok_or_else(unknown)?;
            let defined = self.defined.get(name).ok_or_else(unknown)?;
            (expanded, rest) = (expanded + before + defined, after);
        }
        Ok(expanded + rest)
    }

    pub fn text(&self, item: &Item) -> Result<String, Error> {
        let value = item.as_value();
        self.word(value.ok_or_else(|| self.file.error(item.span(), "expected one value"))?)
    }

    pub fn parsed<T, E: std::fmt::Display>(
        &self,
        item: &Item,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T, Error> {
        let text = self.text(item)?;
        parse(&text).map_err(|problem| self.file.error(item.span(), format!("`{text}`: {problem}")))
    }

    /// A lone value is a list of one. A `${NAME}` that is empty drops out.
    pub fn list(&self, item: &Item) -> Result<Vec<(String, Span)>, Error> {
        let Some(array) = item.as_array() else { return Ok(vec![(self.text(item)?, item.span())]) };
        let mut words = Vec::new();
        for value in array {
            let word = self.word(value)?;
            if !word.is_empty() || value.as_str() == Some("") {
                words.push((word, value.span()));
            }
        }
        Ok(words)
    }

    /// The same, of at least one value, and of none twice.
    pub fn choices(&self, item: &Item) -> Result<Vec<(String, Span)>, Error> {
        let (words, mut seen) = (self.list(item)?, std::collections::BTreeSet::new());
        match words.iter().find(|(word, _)| !seen.insert(word)) {
            Some((word, span)) => {
                Err(self.file.error(span.clone(), format!("`{word}` is given twice")))
            }
            None if words.is_empty() => Err(self.file.error(item.span(), "the list is empty")),
            None => Ok(words),
        }
    }

    /// The values in a table and in those inside it, by their dotted keys.
    pub fn entries<'t>(&self, item: Option<&'t Item>) -> Result<Vec<(String, &'t Item)>, Error> {
        let Some(item) = item else { return Ok(Vec::new()) };
        let mut entries = Vec::new();
        for (key, item) in self.as_table(item)?.iter() {
            if item.is_table_like() {
                let inner = self.entries(Some(item))?.into_iter();
                entries.extend(inner.map(|(name, item)| (format!("{key}.{name}"), item)));
            } else {
                entries.push((key.into(), item));
            }
        }
        Ok(entries)
    }

    /// The settings of the machine or the file that `config` names.
    pub fn machine(&self, config: Option<&Item>) -> Result<Vec<Setting>, Error> {
        let Some(item) = config else { return Ok(Vec::new()) };
        let settings = crate::config().settings_in(&self.directory, self.text(item)?.as_ref());
        settings.map_err(|error| self.file.error(item.span(), error.to_string()))
    }

    pub fn setting(&self, key: &str, (value, span): (String, Span)) -> Setting {
        Setting { key: key.into(), value, place: self.file.place(span) }
    }
}
