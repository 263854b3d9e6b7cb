//! The names of functions as tokens, as in section 5.2.

use std::collections::BTreeMap;

use llama_abi::{FRAME_TOKENS, MAX_FRAMES, MAX_TOKENS};
use serde::{Deserialize, Serialize};

/// Token 0 pads, 1 is any unknown word, and 2 ends a frame.
const SPECIAL: [&str; 3] = ["", "UNK", "@"];
const UNKNOWN: u16 = 1;
const SEPARATOR: u16 = 2;
const MAX_WORDS: usize = 5000;

/// The words of a name, without what stands in brackets or follows a dot. Those are parameters,
/// template arguments and the marks of clones, which would crowd out the outer frames.
fn words(name: &str) -> impl Iterator<Item = &str> {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_' || c == '~';
    // A Rust method's path starts with a bracket around its type.
    let (mut depth, mut is_suffix) = (0u32, false);
    let pieces = name.trim_start_matches('<').split_inclusive(move |c| !is_letter(c));
    let kept = pieces.filter_map(move |piece| {
        let word = piece.trim_end_matches(|c| !is_letter(c));
        let counts = depth == 0 && !is_suffix && !word.is_empty();
        match &piece[word.len()..] {
            "<" | "(" | "[" if word != "operator" && !word.is_empty() => depth += 1,
            "<" | "(" | "[" if depth > 0 || !piece.ends_with('<') => depth += 1,
            ">" | ")" | "]" => depth = depth.saturating_sub(1),
            "+" => is_suffix = false,
            "." => is_suffix = true,
            _ => {}
        }
        counts.then_some(word)
    });
    kept.take(FRAME_TOKENS - 1)
}

/// The known words in alphabetical order. Their tokens follow the special ones.
#[derive(Clone, Serialize, Deserialize)]
pub struct Vocabulary(Vec<String>);

impl Vocabulary {
    /// The most common words of these names.
    pub fn of<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut counts = BTreeMap::<_, u64>::new();
        names.flat_map(words).for_each(|word| *counts.entry(word).or_default() += 1);
        let mut ranked = Vec::from_iter(counts);
        ranked.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let mut words: Vec<_> =
            ranked.iter().take(MAX_WORDS).map(|&(word, _)| word.to_owned()).collect();
        words.sort();
        Self(words)
    }

    pub fn is_sound(&self) -> bool {
        self.0.len() <= MAX_WORDS && self.0.is_sorted()
    }

    pub fn tokens(&self) -> usize {
        SPECIAL.len() + self.0.len()
    }

    /// The words of `tokens`, with spaces between them.
    pub fn spell(&self, tokens: impl IntoIterator<Item = u16>) -> String {
        let all = || SPECIAL.into_iter().chain(self.0.iter().map(String::as_str));
        let word = |token: u16| all().nth(token.into()).unwrap_or("?");
        Vec::from_iter(tokens.into_iter().map(word)).join(" ")
    }

    pub fn frame(&self, name: &str) -> impl Iterator<Item = u16> {
        let token = |word: &str| {
            let found = self.0.binary_search_by(|known| known.as_str().cmp(word));
            found.map_or(UNKNOWN, |index| (SPECIAL.len() + index) as u16)
        };
        words(name).map(token).chain([SEPARATOR])
    }

    /// Innermost first.
    pub fn stack(&self, frames: &[impl AsRef<str>]) -> Vec<u16> {
        let names = frames.iter().take(MAX_FRAMES);
        names.flat_map(|name| self.frame(name.as_ref())).take(MAX_TOKENS).collect()
    }

    /// A share of the words stands for unknown ones in training, so that those mean something later.
    pub fn forget(token: u16) -> u16 {
        if token > SEPARATOR { UNKNOWN } else { token }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_keeps_its_path_and_loses_its_arguments() {
        for (name, expected) in [
            ("ns::Map<int, std::pair<A, B> >::insert(A const&) [clone .isra.0]", "ns Map insert"),
            ("(anonymous namespace)::Log::~Log()", "Log ~Log"),
            ("Out::operator<<(int) const", "Out operator const"),
            ("parse_line.part.0", "parse_line"),
            ("libc.so.6+0x7a1c4", "libc 0x7a1c4"),
            ("<alloc::vec::Vec<T> as Clone>::clone", "alloc vec Vec as Clone clone"),
        ] {
            assert_eq!(Vec::from_iter(super::words(name)).join(" "), expected);
        }
    }
}
