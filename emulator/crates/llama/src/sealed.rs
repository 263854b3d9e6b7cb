//! A file of JSON under a line that holds its kind, its version and its checksum.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use machine::error::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;
use simulator::digest::digest_of;

const MAX_BYTES: u64 = 1 << 30;

pub struct Kind {
    pub name: &'static str,
    pub version: u32,
    /// The command that writes one.
    pub maker: &'static str,
}

impl Kind {
    fn heading(&self) -> String {
        format!("memento lifetime {} ", self.name)
    }

    pub fn seal(&self, value: &impl Serialize) -> Vec<u8> {
        let body = serde_json::to_string(value).expect("every key is a string") + "\n";
        format!("{}{} {}\n{body}", self.heading(), self.version, digest_of(&body)).into()
    }

    /// `is_sound` checks what the checksum cannot: that whoever wrote it kept to the format.
    pub fn read<T: DeserializeOwned>(
        &self,
        path: &Path,
        is_sound: fn(&T) -> bool,
    ) -> Result<T, Error> {
        let (Self { name, version, maker }, heading) = (self, self.heading());
        let refuse = |reason: String| Error::program(&path.display().to_string(), reason);
        let unreadable = |source| Error::read(path, source);
        // Each run of a comparison reads it, and opening a pipe can block for ever.
        let metadata = path.metadata().map_err(unreadable)?;
        if !metadata.is_file() || metadata.len() > MAX_BYTES {
            return Err(refuse(format!(
                "a lifetime {name} must be a regular file of at most 1 GiB"
            )));
        }
        let (mut file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
        (&mut file).take(heading.len() as u64).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes != heading.as_bytes() {
            return Err(refuse(format!("is no lifetime {name}; `{maker}` writes one")));
        }
        bytes.clear();
        file.read_to_end(&mut bytes).map_err(unreadable)?;
        let text = String::from_utf8_lossy(&bytes);
        let (found, rest) = text.split_once(' ').unwrap_or_default();
        if let Some(other) = found.parse::<u32>().ok().filter(|found| found != version) {
            return Err(refuse(format!(
                "is a {name} of version {other}, and this memento reads version {version}"
            )));
        }
        let body = rest
            .split_once('\n')
            .filter(|(sum, body)| found == version.to_string() && *sum == digest_of(body));
        let (_, body) =
            body.ok_or_else(|| refuse(format!("the {name} is damaged: its checksum is wrong")))?;
        let value = serde_json::from_str(body).ok().filter(is_sound);
        value.ok_or_else(|| refuse(format!("the {name} is damaged: its parts do not fit together")))
    }
}
