//! The fields of packets: numbers and bytes in hexadecimal, and escaped binary data.

use std::fmt::Write;

/// The most bytes in a packet, either way.
pub const PACKET_BYTES: usize = 1 << 16;
/// The most data in a reply, since each byte may take two.
pub const DATA_BYTES: usize = PACKET_BYTES / 2 - 16;

const ESCAPE: u8 = b'}';
const FLIP: u8 = 0x20;

/// Why a packet has no good answer.
pub enum Refusal {
    /// gdb gets an error, and the session goes on.
    Impossible,
    /// The other end does not speak the protocol.
    Malformed,
}

pub type Parsed<T> = Result<T, Refusal>;
/// The body of a reply. An empty one says that the packet is not supported.
pub type Answer = Parsed<Vec<u8>>;

pub fn or_refuse<T>(value: Option<T>) -> Parsed<T> {
    value.ok_or(Refusal::Impossible)
}

pub fn ok() -> Answer {
    Ok(b"OK".into())
}

pub fn split(text: &str, separator: char) -> Parsed<(&str, &str)> {
    text.split_once(separator).ok_or(Refusal::Malformed)
}

pub fn number(text: &str) -> Parsed<u64> {
    u64::from_str_radix(text, 16).map_err(|_| Refusal::Malformed)
}

/// Exactly `N` numbers, with commas between them.
pub fn numbers<const N: usize>(text: &str) -> Parsed<[u64; N]> {
    let all = text.split(',').map(number).collect::<Parsed<Vec<_>>>()?;
    all.try_into().map_err(|_| Refusal::Malformed)
}

/// Any count of numbers, with semicolons between them.
pub fn list(text: &str) -> Parsed<Vec<u64>> {
    text.split(';').filter(|item| !item.is_empty()).map(number).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(2 * bytes.len()), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}

pub fn unhex(text: &str) -> Parsed<Vec<u8>> {
    let byte = |at| Ok(number(text.get(at..at + 2).ok_or(Refusal::Malformed)?)? as u8);
    (0..text.len()).step_by(2).map(byte).collect()
}

/// `prefix`, and then `bytes` as binary data.
pub fn escape(prefix: &str, bytes: &[u8]) -> Vec<u8> {
    let mut body = Vec::from(prefix);
    for &byte in bytes {
        match byte {
            b'#' | b'$' | b'*' | ESCAPE => body.extend([ESCAPE, byte ^ FLIP]),
            _ => body.push(byte),
        }
    }
    body
}

pub fn unescape(data: &[u8]) -> Parsed<Vec<u8>> {
    let (mut bytes, mut rest) = (Vec::new(), data.iter());
    while let Some(&byte) = rest.next() {
        let escaped = (byte == ESCAPE).then(|| rest.next().ok_or(Refusal::Malformed));
        bytes.push(escaped.transpose()?.map_or(byte, |next| next ^ FLIP));
    }
    Ok(bytes)
}

/// A packet that has gdb print `text`.
pub fn console(text: &str) -> Vec<u8> {
    format!("O{}", hex(text.as_bytes())).into()
}
