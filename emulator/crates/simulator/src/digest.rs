//! SHA-256 digests, in hexadecimal.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use sha2::{Digest, Sha256};

pub fn hex(hasher: Sha256) -> String {
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn digest_of(bytes: impl AsRef<[u8]>) -> String {
    hex(Sha256::new_with_prefix(bytes))
}

pub fn digest_of_file(path: &Path) -> io::Result<String> {
    digest_of_stream(BufReader::new(File::open(path)?))
}

pub fn digest_of_stream(mut file: impl BufRead) -> io::Result<String> {
    let mut hasher = Sha256::new();
    while let bytes @ [_, ..] = file.fill_buf()? {
        let count = bytes.len();
        hasher.update(bytes);
        file.consume(count);
    }
    Ok(hex(hasher))
}
