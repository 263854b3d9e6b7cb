//! The TOML file that `--config` reads and `memento config` prints.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use toml_edit::{Document, Item, TableLike, Value};

use super::{Setting, table_of};
use crate::error::Error;
use crate::timing::parameters::{self, Config, Parameter, Unit};

/// Goes up when a key is removed or changes its meaning.
const VERSION: &str = "1";
const MAX_BYTES: u64 = 1 << 20;
const KERNEL: &str = "kernel";

impl Config {
    /// Changes the parameters that a TOML file names, as `--config` does.
    pub fn with_file(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|source| Error::Read { path: path.into(), source })?;
        let text = decode(&bytes)
            .map_err(|problem| Error::Options(format!("{}: {problem}", path.display())))?;
        if text.trim().is_empty() {
            log::warn!("{} is empty, so it changes no parameter", path.display());
        }
        self.apply(&Source { path, text: &text }.settings()?)
    }

    /// Every parameter, with its meaning and the source of its default.
    pub(crate) fn to_toml(&self) -> String {
        let mut tables = Vec::new();
        for table in parameters::all().map(|parameter| table_of(parameter.key)) {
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
            let rows = parameters::all().filter(|parameter| table_of(parameter.key) == table);
            text.extend(rows.map(|parameter| self.entry(parameter)));
        }
        text
    }

    fn entry(&self, Parameter { key, unit, meaning, source, get, .. }: &Parameter) -> String {
        let [value, default] = [self, &Self::default()].map(|config| unit.show(get(config)));
        let name = &key[table_of(key).len() + 1..];
        let (quote, suffix) = match unit {
            Unit::Bytes | Unit::Megahertz | Unit::Picoseconds => ("\"", ""),
            Unit::Cycles if default == "1" => ("", " cycle"),
            Unit::Cycles => ("", " cycles"),
            Unit::Count | Unit::Switch => ("", ""),
        };
        let mark = if value == default { "" } else { " # changed" };
        format!(
            "# {meaning}. Default {default}{suffix} ({source}).\n{name} = {quote}{value}{quote}{mark}\n"
        )
    }
}

/// UTF-8 or UTF-16, with or without a byte-order mark, and with any kind of line end.
fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    if bytes.len() as u64 > MAX_BYTES {
        return Err("a configuration can have at most 1 MiB");
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
        text.ok().filter(|_| rest.is_empty())
    };
    let text: Option<String> = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        // Keys and values are ASCII, so a legacy code page can garble only comments.
        _ => Some(String::from_utf8_lossy(bytes).into_owned()),
    };
    let text = text.filter(|text| !text.contains('\0')).ok_or("it is no UTF-8 or UTF-16 text")?;
    // Text pasted from a web page has no-break spaces.
    let text = text.replace('\u{a0}', " ");
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

impl Source<'_> {
    fn line_of(&self, span: Option<Range<usize>>) -> usize {
        let before = self.text.bytes().take(span.map_or(0, |span| span.start));
        before.filter(|&byte| byte == b'\n').count()
    }

    fn place(&self, line: usize) -> String {
        format!("{}:{}: ", self.path.display(), line + 1)
    }

    fn settings(&self) -> Result<Vec<Setting>, Error> {
        let document = Document::parse(self.text).map_err(|error| {
            let line = self.line_of(error.span());
            let text: String = self.text.lines().nth(line).unwrap_or("").chars().take(80).collect();
            let (place, problem) = (self.place(line), error.message());
            Error::Options(format!("{place}`{}` is not TOML: {problem}", text.trim()))
        })?;
        let mut settings = Vec::new();
        self.gather(document.as_table(), "", &mut settings);
        let version = settings.extract_if(.., |setting| setting.key == "version").next();
        match version {
            Some(Setting { value, place, .. }) if value != VERSION => Err(Error::Options(format!(
                "{place}this memento reads version {VERSION} of the format, not {value}"
            ))),
            _ => Ok(settings),
        }
    }

    fn gather(&self, table: &dyn TableLike, prefix: &str, settings: &mut Vec<Setting>) {
        for (name, item) in table.iter() {
            // With more than there are keys, one is unknown already.
            if settings.len() > parameters::all().count() + 1 {
                return;
            }
            let key = format!("{prefix}{name}");
            if let Some(inner) = item.as_table_like() {
                self.gather(inner, &format!("{key}."), settings);
                continue;
            }
            let value = match item {
                Item::Value(Value::String(text)) => text.value().clone(),
                Item::Value(Value::Integer(number)) => number.value().to_string(),
                _ => item.span().and_then(|span| self.text.get(span)).unwrap_or("").into(),
            };
            settings.push(Setting { key, value, place: self.place(self.line_of(item.span())) });
        }
    }
}
