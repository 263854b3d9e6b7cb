//! The standard extensions that a machine has, as an ISA string names them.

use std::str::FromStr;

use super::{Instruction, Opcode, compressed};
use crate::hart::vector::{MAX_VLEN, VectorInstruction};

macro_rules! extensions {
    ($($name:ident $(: $($implied:ident)*)?,)*) => {
        /// In the order of an ISA string.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Extension {
            $($name,)*
        }

        const ALL: &[(Extension, &str, &[Extension])] =
            &[$((Extension::$name, stringify!($name), &[$($(Extension::$implied),*)?]),)*];
    };
}

// Each comes with those after its colon. The hints and the promises of constant time change nothing here.
extensions! {
    I: Zicsr Zifencei, M: Zmmul, A: Zaamo Zalrsc, F, D: F, C: Zca, V: D,
    Zicbom, Zicbop, Zicboz, Zicntr, Zicond, Zicsr, Zifencei, Zihintntl, Zihintpause, Zihpm, Zimop, Zmmul,
    Zaamo, Zalrsc, Zawrs, Zfa: F, Zfh: Zfhmin, Zfhmin: F, Zca, Zcb: Zca, Zcd: Zca D, Zcmop: Zca,
    Zba, Zbb, Zbc: Zbkc, Zbkb, Zbkc, Zbkx, Zbs, Zkt, Zvbb: V, Zvfhmin: V, Zvkt: V,
    Smnpm, Ssnpm, Supm: Smnpm Ssnpm, Svinval, Svnapot, Svpbmt,
}

use Extension::*;

/// What always holds here, and so may be named or not.
const GIVEN: &str = "za64rs za128rs zic64b ziccamoa ziccif zicclsm ziccrse sv39 svadu svbare";
/// Parts of V and Zvbb, which cannot be had alone.
const PARTS: [(&str, Extension); 6] =
    [("zve32x", V), ("zve32f", V), ("zve64x", V), ("zve64f", V), ("zve64d", V), ("zvkb", Zvbb)];

/// Each has all of the one before, too.
const PROFILES: [(&str, &[Extension]); 3] = [
    ("rva20u64", &[I, M, A, D, C, Zicntr]),
    ("rva22u64", &[Zba, Zbb, Zbs, Zfhmin, Zicbom, Zicbop, Zicboz, Zihintpause, Zihpm, Zkt]),
    ("rva23u64", &[V, Zvbb, Zvfhmin, Zvkt, Zawrs, Zcb, Zcmop, Zfa, Zicond, Zihintntl, Zimop, Supm]),
];

impl Extension {
    /// As the specification spells it.
    pub fn name(self) -> &'static str {
        ALL[self as usize].1
    }
}

/// The standard extensions of a machine, and the length of its vector registers. The default has them
/// all. It parses from a string such as `rv64gcv_zba_zvl256b`, or from a profile's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standard {
    bits: u64,
    vlen: usize,
}

impl Default for Standard {
    fn default() -> Self {
        Self { bits: (1 << ALL.len()) - 1, vlen: 128 }
    }
}

impl Standard {
    #[doc(hidden)]
    #[inline]
    pub fn has(self, extension: Extension) -> bool {
        self.bits >> extension as u8 & 1 != 0
    }

    /// The bits of a vector register.
    pub fn vlen(self) -> usize {
        self.vlen
    }

    /// The same with other vector registers.
    pub fn with_vlen(self, vlen: usize) -> Result<Self, String> {
        let is_legal = vlen.is_power_of_two() && (128..=MAX_VLEN).contains(&vlen);
        is_legal
            .then_some(Self { vlen, ..self })
            .ok_or(format!("VLEN must be a power of two from 128 to {MAX_VLEN}, not {vlen}"))
    }

    fn add(&mut self, extension: Extension) {
        self.bits |= 1 << extension as u8;
        ALL[extension as usize].2.iter().for_each(|&implied| self.add(implied));
    }

    /// The names of its extensions in lower case, without the parts of one that has a letter.
    #[doc(hidden)]
    pub fn names(self) -> impl Iterator<Item = String> {
        let whole = |own| match own {
            Zmmul => Some(M),
            Zaamo | Zalrsc => Some(A),
            Zca | Zcd => Some(C),
            _ => None,
        };
        let named = ALL.iter().filter(move |own| {
            self.has(own.0) && !whole(own.0).is_some_and(|whole| self.has(whole))
        });
        named.map(|own| own.1.to_lowercase())
    }

    /// Its string as Linux 6.12 shows it, with the parts of C, V and Zvbb.
    #[doc(hidden)]
    pub fn with_parts(self) -> String {
        let own = self.to_string();
        let (letters, rest) = own.split_once('_').unwrap_or((&own, ""));
        let parts =
            [("zca", Zca), ("zcd", Zcd)].into_iter().chain(PARTS).filter(|part| self.has(part.1));
        let mut names = Vec::from_iter(rest.split_terminator('_').chain(parts.map(|part| part.0)));
        // By the letter after the z in the order of the specification, and then the supervisor's.
        names.sort_by_key(|&name| {
            (
                name.starts_with('s'),
                "imafcbkv".find(&name[1..2]).filter(|_| name.starts_with('z')),
                name,
            )
        });
        names.dedup();
        [vec![letters], names].concat().join("_")
    }

    /// A bit for each extension that has a letter, as in `misa`, but for B.
    #[doc(hidden)]
    pub fn letters(self) -> u64 {
        let own = ALL.iter().filter(|own| own.1.len() == 1 && self.has(own.0));
        own.map(|own| 1 << (own.1.as_bytes()[0] - b'A')).sum()
    }

    /// An extension that the instruction needs, and that is not there.
    #[doc(hidden)]
    #[inline]
    pub fn lacks(self, bits: u32, instruction: Instruction) -> Option<Extension> {
        if self.bits == Self::default().bits { None } else { self.first_missing(bits, instruction) }
    }

    fn first_missing(
        self,
        bits: u32,
        Instruction { opcode, operands, length }: Instruction,
    ) -> Option<Extension> {
        use Opcode::*;
        let own: &[Extension] = match opcode {
            Vector => &[VectorInstruction::of(operands).extension()],
            Andn | Orn | Xnor | Rol | Ror | Rolw | Rorw | Rori | Roriw | Rev8 | ZextH
                if self.has(Zbkb) && length == 4 =>
            {
                &[]
            }
            _ => opcode.row().extensions,
        };
        let short = (length == 2).then(|| compressed::extension(bits as u16, opcode));
        // Zcd is missing only because C or D is.
        let short = short
            .map(|short| if matches!(short, Zca | Zcd) && !self.has(short) { C } else { short });
        own.iter().copied().chain(short).find(|&extension| !self.has(extension))
    }
}

impl std::fmt::Display for Standard {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("rv64")?;
        self.names()
            .try_for_each(|name| write!(out, "{}{name}", if name.len() > 1 { "_" } else { "" }))
    }
}

/// A name without a version such as `2p0`.
fn unversioned(word: &str) -> &str {
    let rest = word.trim_end_matches(|c: char| c.is_ascii_digit());
    let major = rest
        .strip_suffix('p')
        .filter(|major| rest != word && major.ends_with(|c: char| c.is_ascii_digit()));
    major.unwrap_or(rest).trim_end_matches(|c: char| c.is_ascii_digit())
}

impl FromStr for Standard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, mut own) = (text.to_ascii_lowercase(), Self { bits: 0, ..Self::default() });
        let (head, tail) = text.split_once('_').unwrap_or((&text, ""));
        let mut words = Vec::from_iter(tail.split('_').filter(|word| !word.is_empty()));
        if let Some(last) = PROFILES.iter().position(|profile| profile.0 == head) {
            PROFILES[..=last]
                .iter()
                .flat_map(|profile| profile.1)
                .for_each(|&extension| own.add(extension));
        } else {
            let expected = "expected rv64 with i or g and more extensions, as in rv64gc_zba, or rva20u64, rva22u64 or rva23u64";
            let mut letters = head
                .strip_prefix("rv64")
                .filter(|rest| rest.starts_with(['i', 'g']) && rest.is_ascii())
                .ok_or(expected)?;
            while !letters.is_empty() {
                let is_version = |&at: &usize| match &letters.as_bytes()[at - 1..] {
                    [before, b'p', after, ..] => before.is_ascii_digit() && after.is_ascii_digit(),
                    [_, own, ..] => own.is_ascii_digit(),
                    _ => false,
                };
                let is_long = letters.starts_with(['z', 's', 'x']);
                let end = if is_long {
                    letters.len()
                } else {
                    1 + (1..=letters.len()).take_while(is_version).count()
                };
                words.push(&letters[..end]);
                letters = &letters[end..];
            }
        }
        let mut parts = Vec::new();
        for word in words {
            let name = unversioned(word);
            let length =
                name.strip_prefix("zvl").and_then(|rest| rest.strip_suffix('b')?.parse().ok());
            match (name, length, ALL.iter().find(|known| known.1.eq_ignore_ascii_case(name))) {
                (.., Some(known)) => own.add(known.0),
                ("g", ..) => [I, M, A, D].into_iter().for_each(|extension| own.add(extension)),
                ("b", ..) => [Zba, Zbb, Zbs].into_iter().for_each(|extension| own.add(extension)),
                (_, Some(vlen), _) => own = own.with_vlen(own.vlen.max(vlen))?,
                _ if GIVEN.split(' ').any(|given| given == name || given == word) => {}
                _ => parts.push(
                    PARTS
                        .iter()
                        .find(|part| part.0 == name)
                        .ok_or(format!("there is no extension `{word}` here"))?,
                ),
            }
        }
        if let Some((part, whole)) = parts.into_iter().find(|part| !own.has(part.1)) {
            return Err(format!("`{part}` comes only with all of {}", whole.name()));
        } else if own.has(C) && own.has(D) {
            own.add(Zcd);
        }
        Ok(own)
    }
}

#[test]
fn strings_name_what_they_imply() {
    let names = |text: &str| text.parse::<Standard>().map(|own| own.to_string());
    assert_eq!(names("RV64GC").unwrap(), "rv64imafdc_zicsr_zifencei");
    assert_eq!(names("rv64i2p1_m2p0_zba1p0_zicsr2p0"), names("rv64imzba"));
    assert_eq!(names("rv64iv_zve32x_zvl32b").unwrap(), "rv64ifdv_zicsr_zifencei");
    assert_eq!(Standard::default().to_string().parse(), Ok(Standard::default()));
    assert_eq!("rva23u64_zvl512b".parse().map(Standard::vlen), Ok(512));
    for bad in [
        "",
        "rv32gc",
        "rv64",
        "rv64e",
        "rv64gch",
        "rv64gc_zve32x",
        "rv64gcv_zvl100000b",
        "rv64gé",
        "rva23s64",
    ] {
        assert!(names(bad).is_err(), "{bad}");
    }
}
