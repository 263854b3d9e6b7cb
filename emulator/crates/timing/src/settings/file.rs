//! The TOML file that `--config` reads and `memento config` prints.

use std::path::Path;

use machine::error::Error;
use toml_edit::TableLike;

use super::machines::{MACHINES, Row};
use super::{Setting, table_of};
use crate::parameters::{Config, Parameter, Unit};
use crate::toml_file::TomlFile;

/// Goes up when a key is removed or changes its meaning.
const VERSION: &str = "1";
const KERNEL: &str = "kernel";

impl Config {
    /// Changes the parameters that a TOML file names, as `--config` does. If there is no such file,
    /// `path` may be the name of a machine: `paper` or `server`.
    pub fn with_file(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let settings = self.settings_in(Path::new(""), path.as_ref())?;
        self.apply(&settings)
    }

    /// What [`Self::with_file`] would apply, if `name` counted from `folder`.
    pub fn settings_in(&self, folder: &Path, name: &Path) -> Result<Vec<Setting>, Error> {
        let path = folder.join(name);
        let is_file = path.exists() && !path.is_dir();
        if let Some((_, rows)) = MACHINES.iter().find(|(own, _)| name == *own && !is_file) {
            let setting = |&(key, value, _): &Row| Setting {
                key: key.into(),
                value: value.into(),
                place: String::new(),
            };
            return Ok(rows.iter().map(setting).collect());
        } else if !path.exists() && name.extension().is_none() && name.iter().count() == 1 {
            let (name, names) = (name.display(), MACHINES.map(|machine| machine.0).join(" and "));
            return Err(Error::Options(format!(
                "`{name}` is no file and no machine; the machines are {names}"
            )));
        }
        let file = TomlFile::read(&path, "a configuration")?;
        if file.text.trim().is_empty() {
            machine::warn!("{} is empty, so it changes no parameter", path.display());
        }
        settings(&file, self.parameters().count() + 1)
    }

    /// Every parameter, with its meaning and the source of its default.
    pub fn to_toml(&self) -> String {
        let mut tables = Vec::new();
        for table in self.parameters().map(|parameter| table_of(parameter.key)) {
            if !tables.contains(&table) {
                tables.push(table);
            }
        }
        tables.sort_by_key(|&table| table.starts_with(KERNEL));
        let mut text = format!("# Memento's timing model, for --config.\nversion = {VERSION}\n");
        for table in tables {
            if table == KERNEL {
                text += "\n# The kernel's costs. They are software, not hardware, and only Linux mode charges them.";
            }
            text += &format!("\n[{table}]\n");
            let rows = self.parameters().filter(|parameter| table_of(parameter.key) == table);
            text.extend(rows.map(|parameter| self.entry(parameter)));
        }
        text
    }

    fn entry(&self, row @ Parameter { key, unit, meaning, source, .. }: &Parameter) -> String {
        let [value, default] = [self.get(row), row.default].map(|value| unit.show(value));
        let name = &key[table_of(key).len() + 1..];
        let (quote, suffix) = match unit {
            Unit::Bytes | Unit::Megahertz | Unit::Picoseconds | Unit::Choice(_) => ("\"", ""),
            Unit::Cycles if default == "1" => ("", " cycle"),
            Unit::Cycles => ("", " cycles"),
            Unit::Count | Unit::Switch => ("", ""),
        };
        let named = MACHINES.iter().find_map(|(machine, rows)| {
            let (.., source) = rows.iter().find(|own| (own.0, own.1) == (key, &value))?;
            Some(format!(": as on the machine `{machine}` ({source})"))
        });
        let mark = if value == default {
            String::new()
        } else {
            format!(" # changed{}", named.unwrap_or_default())
        };
        format!(
            "# {meaning}. Default {default}{suffix} ({source}).\n{name} = {quote}{value}{quote}{mark}\n"
        )
    }
}

fn settings(file: &TomlFile, limit: usize) -> Result<Vec<Setting>, Error> {
    let mut settings = Vec::new();
    gather(file, file.parse()?.as_table(), "", limit, &mut settings);
    let version = settings.extract_if(.., |setting| setting.key == "version").next();
    match version {
        Some(Setting { value, place, .. }) if value != VERSION => Err(Error::Options(format!(
            "{place}this memento reads version {VERSION} of the format, not {value}"
        ))),
        _ => Ok(settings),
    }
}

fn gather(
    file: &TomlFile,
    table: &dyn TableLike,
    prefix: &str,
    limit: usize,
    settings: &mut Vec<Setting>,
) {
    for (name, item) in table.iter() {
        // With more than there are keys, one is unknown already.
        if settings.len() > limit {
            return;
        }
        let key = format!("{prefix}{name}");
        if let Some(inner) = item.as_table_like() {
            gather(file, inner, &format!("{key}."), limit, settings);
            continue;
        }
        let value = item.as_value().map(|value| file.word(value)).unwrap_or_default();
        settings.push(Setting { key, value, place: file.place(item.span()) });
    }
}
