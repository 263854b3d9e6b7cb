//! A file's lines, whatever its encoding and its line ends, and whether or not it is packed with gzip.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use machine::error::Error;
use timing::toml_file::utf16_unit;

const MAX_LINE: usize = 1 << 18;
/// Blank lines pack so well that a small file could hold hours of them.
const MAX_BLANK: u64 = 1 << 20;
const GZIP: &[u8] = b"\x1f\x8b";
/// Enough to tell an archive, by its name, the place of its mark, and that mark.
const HEAD: u64 = 512;
const ARCHIVES: [(&str, usize, &[u8]); 7] = [
    ("gzip twice", 0, GZIP),
    ("xz", 0, b"\xfd7zXZ"),
    ("bzip2", 0, b"BZh9"),
    ("zstd", 0, b"\x28\xb5\x2f\xfd"),
    ("rar", 0, b"Rar!\x1a"),
    ("zip, or is a workbook", 0, b"PK\x03\x04"),
    ("tar", 257, b"ustar"),
];

pub struct Lines {
    path: PathBuf,
    input: BufReader<Box<dyn Read>>,
    unit: Option<fn([u8; 2]) -> u16>,
    after_return: bool,
    number: u64,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let unreadable = |source| Error::read(path, source);
        let refuse = |problem: &str| Err(Error::Options(format!("{}: {problem}", path.display())));
        if !path.metadata().map_err(unreadable)?.is_file() {
            return refuse("a trace is read for each run, so it must be a regular file");
        }
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        let is_packed = file.fill_buf().map_err(unreadable)?.starts_with(GZIP);
        let mut input: Box<dyn Read> =
            if is_packed { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        let mut head = Vec::new();
        input.by_ref().take(HEAD).read_to_end(&mut head).map_err(|source| damaged(path, source))?;
        let is_it =
            |(_, at, mark): &&(_, usize, &[u8])| head.get(*at..at + mark.len()) == Some(mark);
        if let Some((name, ..)) = ARCHIVES.iter().find(is_it) {
            return refuse(&format!(
                "it is packed with {name}: a trace is plain CSV, or CSV in gzip"
            ));
        }
        let (path, unit) = (path.into(), utf16_unit(&head));
        let input = BufReader::new(Box::new(io::Cursor::new(head).chain(input)) as Box<dyn Read>);
        Ok(Self { path, input, unit, after_return: false, number: 0 })
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::Options(format!("{}:{}: {problem}", self.path.display(), self.number))
    }

    fn byte(&mut self) -> Result<Option<u8>, Error> {
        let byte = self.input.by_ref().bytes().next().transpose();
        byte.map_err(|source| damaged(&self.path, source))
    }

    fn next_unit(&mut self) -> Result<Option<u16>, Error> {
        match (self.byte()?, self.unit) {
            (Some(first), Some(unit)) => match self.byte()? {
                Some(second) => Ok(Some(unit([first, second]))),
                None => Err(self.error("it ends within a character of UTF-16")),
            },
            (byte, _) => Ok(byte.map(u16::from)),
        }
    }

    /// The next that is not blank. Files that were joined may each start with a byte-order mark.
    pub fn next(&mut self) -> Result<Option<String>, Error> {
        let (mut units, first) = (Vec::new(), self.number);
        self.number += 1;
        loop {
            let unit = self.next_unit()?;
            match (std::mem::replace(&mut self.after_return, unit == Some(13)), unit) {
                (true, Some(10)) => {}
                (_, None | Some(10 | 13)) => {
                    let bytes = || Vec::from_iter(units.iter().map(|&byte| byte as u8));
                    let text = match self.unit {
                        Some(_) => String::from_utf16_lossy(&units),
                        None => String::from_utf8_lossy(&bytes()).into(),
                    };
                    let text =
                        Some(text.replace('\u{feff}', "")).filter(|text| !text.trim().is_empty());
                    if unit.is_none() || text.is_some() {
                        return Ok(text);
                    } else if self.number - first > MAX_BLANK {
                        return Err(self.error(format!("over {MAX_BLANK} lines are blank")));
                    }
                    (self.number, units) = (self.number + 1, Vec::new());
                }
                (_, Some(0)) => {
                    return Err(self.error("this is no text, or its encoding changes here"));
                }
                _ if units.len() == MAX_LINE => {
                    return Err(
                        self.error(format!("a line can have at most {MAX_LINE} characters"))
                    );
                }
                (_, Some(unit)) => units.push(unit),
            }
        }
    }
}

/// Only gzip gives these kinds of error.
fn damaged(path: &Path, source: io::Error) -> Error {
    match source.kind() {
        io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
            Error::Options(format!(
                "{}: its gzip is damaged or cut short: {source}",
                path.display()
            ))
        }
        _ => Error::read(path, source),
    }
}
