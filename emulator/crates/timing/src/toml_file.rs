//! A TOML file that a user wrote, in any usual encoding, with the line of each thing in it.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use machine::error::Error;
use toml_edit::{Document, Value};

const MAX_BYTES: u64 = 1 << 20;

pub type Span = Option<Range<usize>>;

pub struct TomlFile<'a> {
    pub path: &'a Path,
    pub text: String,
}

impl<'a> TomlFile<'a> {
    /// `kind` names it in a complaint, as in "a plan".
    pub fn read(path: &'a Path, kind: &str) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|source| Error::read(path, source))?;
        let refuse = |problem: &str| Error::Options(format!("{}: {problem}", path.display()));
        if bytes.len() as u64 > MAX_BYTES {
            return Err(refuse(&format!("{kind} can have at most 1 MiB")));
        }
        Ok(Self {
            path,
            text: decode(&bytes).ok_or_else(|| refuse("it is no UTF-8 or UTF-16 text"))?,
        })
    }

    pub fn parse(&self) -> Result<Document<&str>, Error> {
        Document::parse(self.text.as_str()).map_err(|error| {
            let line = self.text.lines().nth(self.line_of(error.span())).unwrap_or("");
            let text: String = line.chars().take(80).collect();
            self.error(error.span(), format!("`{}` is not TOML: {}", text.trim(), error.message()))
        })
    }

    fn line_of(&self, span: Span) -> usize {
        let before = self.text.bytes().take(span.map_or(0, |span| span.start));
        before.filter(|&byte| byte == b'\n').count()
    }

    /// What precedes a complaint, such as `machine.toml:3: `.
    pub fn place(&self, span: Span) -> String {
        format!("{}:{}: ", self.path.display(), self.line_of(span) + 1)
    }

    pub fn error(&self, span: Span, problem: impl std::fmt::Display) -> Error {
        Error::Options(format!("{}{problem}", self.place(span)))
    }

    /// A value as one would write it on the command line.
    pub fn word(&self, value: &Value) -> String {
        match value {
            Value::String(text) => text.value().clone(),
            Value::Integer(number) => number.value().to_string(),
            _ => value.span().and_then(|span| self.text.get(span)).unwrap_or("").into(),
        }
    }
}

/// How to read a unit of text that starts with `bytes`, if it is UTF-16.
pub fn utf16_unit(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// UTF-8 or UTF-16, with or without a byte-order mark, and with any kind of line end.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
        text.ok().filter(|_| rest.is_empty())
    };
    let text: Option<String> = match utf16_unit(bytes) {
        Some(unit) => utf16(unit),
        // A legacy code page is harmless in comments. Whoever takes free text looks for U+FFFD.
        None => Some(String::from_utf8_lossy(bytes).into_owned()),
    };
    // Text pasted from a web page has no-break spaces.
    let text = text.filter(|text| !text.contains('\0'))?.replace('\u{a0}', " ");
    Some(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
