//! A program's symbol table. A missing or damaged one is simply empty: the program still runs.

use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSection, ObjectSymbol, SectionIndex, SymbolKind};

pub fn parse(bytes: &[u8]) -> Option<ElfFile64<'_, LittleEndian>> {
    ElfFile64::parse(bytes).ok()
}

struct Symbol {
    start: u64,
    /// Past the symbol, or past its section if it is a label with no size.
    end: u64,
    name: Box<str>,
}

/// Sorted by address. Among the names of one address, the best comes last.
pub struct Symbols(Vec<Symbol>);

impl Symbols {
    pub fn read(bytes: &[u8]) -> Self {
        Self::read_section(bytes, None)
    }

    /// Those of one section, or all. In an object file every section starts at address 0.
    pub fn read_section(bytes: &[u8], only: Option<SectionIndex>) -> Self {
        let Some(file) = parse(bytes) else { return Self(Vec::new()) };
        let mut ranked = Vec::new();
        for symbol in file.symbols().chain(file.dynamic_symbols()) {
            let Ok(name) = symbol.name() else { continue };
            let is_marker = name.is_empty() || name.starts_with('$') || name.starts_with(".L");
            let has_address = !symbol.is_undefined()
                && !matches!(symbol.kind(), SymbolKind::File | SymbolKind::Tls);
            if is_marker
                || !has_address
                || only.is_some_and(|only| symbol.section_index() != Some(only))
            {
                continue;
            }
            let (start, size) = (symbol.address(), symbol.size());
            let section = symbol.section_index().and_then(|i| file.section_by_index(i).ok());
            let end = match section {
                Some(section) if size == 0 => section.address().saturating_add(section.size()),
                _ => start.saturating_add(size),
            };
            let rank = (start, size > 0, !name.starts_with('_'), symbol.is_global());
            ranked.push((rank, Symbol { start, end, name: name.into() }));
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        Self(ranked.into_iter().map(|(_, symbol)| symbol).collect())
    }

    pub fn address_of(&self, name: &str) -> Option<u64> {
        let exact = self.0.iter().find(|symbol| &*symbol.name == name);
        let found = exact.or_else(|| self.0.iter().find(|symbol| demangle(&symbol.name) == name));
        Some(found?.start)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|symbol| (&*symbol.name, symbol.start))
    }

    /// The first address after `address` at which a symbol starts.
    pub fn next_start(&self, address: u64) -> Option<u64> {
        Some(self.0.get(self.0.partition_point(|symbol| symbol.start <= address))?.start)
    }

    /// The start and the name of the symbol that covers `address`.
    pub fn covering(&self, address: u64) -> Option<(u64, &str)> {
        let below = &self.0[..self.0.partition_point(|symbol| symbol.start <= address)];
        below
            .iter()
            .rfind(|symbol| address < symbol.end)
            .map(|symbol| (symbol.start, &*symbol.name))
    }

    pub fn describe(&self, address: u64) -> Option<String> {
        let (start, name) = self.covering(address)?;
        // A name is the guest's text, and must not break a one-line message.
        let name = demangle(name).replace(char::is_control, "?");
        Some(match address - start {
            0 => name,
            offset => format!("{name}+{offset:#x}"),
        })
    }
}

/// Whether a user would call the function `symbol` by `name`: mangled or not, with or without C++'s
/// parameters, and also if the compiler has made it a clone such as `name.isra.0`.
pub fn is_called(symbol: &str, name: &str) -> bool {
    // Rust's names have dots of their own.
    let stem = symbol.split_once('.').filter(|_| !symbol.contains(".."));
    let stem = stem.map_or(symbol, |(stem, _)| stem);
    let is_demangled = || {
        demangle(stem)
            .strip_prefix(name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('('))
    };
    // A cold part is jumped to from the middle of its function.
    symbol == name || (!symbol.contains(".cold") && (stem == name || is_demangled()))
}

pub fn demangle(name: &str) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        return format!("{rust:#}");
    }
    // Without the prefix, a C function named `f` would be read as the type `float`.
    let cpp = name.starts_with("_Z").then(|| cpp_demangle::Symbol::new(name).ok()?.demangle().ok());
    cpp.flatten().unwrap_or_else(|| name.to_owned())
}
