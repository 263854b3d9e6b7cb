//! What a program or a library defines and imports, by exact name.

use std::ops::Range;
use std::path::Path;

use object::{Object, ObjectKind, ObjectSymbol};

use super::{Program, read_file, symbols};
use crate::error::Error;

impl Program {
    /// Whether it has a symbol table, beyond the one for dynamic linking.
    pub fn has_symbols(&self) -> bool {
        symbols::parse(&self.bytes).is_some_and(|file| file.symbols().next().is_some())
    }

    /// The addresses of what it defines as `name`. A global definition comes before a local one.
    pub fn extent_of(&self, name: &str) -> Option<Range<u64>> {
        let file = symbols::parse(&self.bytes)?;
        let all = file.symbols().chain(file.dynamic_symbols());
        let named = all
            .filter(|symbol| symbol.is_definition() && symbol.name_bytes() == Ok(name.as_bytes()));
        let symbol = named.max_by_key(|symbol| symbol.is_global())?;
        let start = symbol.address().wrapping_add(self.bias);
        Some(start..start.checked_add(symbol.size())?)
    }

    /// Whether it imports or exports `name`.
    pub fn links_by_name(&self, name: &str) -> bool {
        symbols::parse(&self.bytes).is_some_and(|file| {
            file.dynamic_symbols()
                .chain(file.symbols())
                .any(|symbol| symbol.name_bytes() == Ok(name.as_bytes()))
        })
    }

    /// The exports whose names start with `prefix`: the rest of each name, and its address.
    pub fn symbols_with_prefix(&self, prefix: &str) -> Vec<(String, u64)> {
        let Some(file) = symbols::parse(&self.bytes) else { return Vec::new() };
        let exports = file.dynamic_symbols().filter_map(|symbol| {
            let rest = symbol.name().ok()?.strip_prefix(prefix)?;
            Some((rest.to_owned(), symbol.address().wrapping_add(self.bias)))
        });
        exports.collect()
    }
}

/// The bytes of an RV64 shared library, which must export all of `exports`.
pub fn read_library(path: &Path, exports: &[&str]) -> Result<Vec<u8>, Error> {
    let bytes = read_file(path)?;
    let refuse = |reason: String| Error::program(&path.display().to_string(), reason);
    let file = symbols::parse(&bytes).ok_or_else(|| refuse("cut off or damaged".into()))?;
    if file.kind() != ObjectKind::Dynamic {
        return Err(refuse("not a shared library".into()));
    }
    for name in exports {
        if !file.dynamic_symbols().any(|symbol| !symbol.is_undefined() && symbol.name() == Ok(name))
        {
            return Err(refuse(format!("does not define {name}")));
        }
    }
    Ok(bytes)
}
