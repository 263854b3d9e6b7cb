//! What gdb reads in pieces with `qXfer`.

use linux::ptrace::{Libraries, Library};

use super::packet::{Answer, DATA_BYTES, Refusal, escape, numbers, or_refuse};
use super::target::Guest;

/// gdb fetches a file with this prefix from us, whatever its `sysroot` is.
pub const ON_TARGET: &str = "target:";

impl Guest<'_> {
    pub fn transfer(&self, text: &str) -> Answer {
        let [object, "read", annex, part] = Vec::from_iter(text.splitn(4, ':'))[..] else {
            return Ok(Vec::new());
        };
        let [offset, length] = numbers(part)?;
        let whole = match (object, self.kernel()) {
            ("features", _) if annex == "target.xml" => Some(self.description.clone().into()),
            ("features", _) => return Err(Refusal::Impossible),
            ("auxv", Some(kernel)) => kernel.auxiliary_vector(self.any_thread()?).map(Vec::from),
            ("siginfo", Some(kernel)) => kernel.signal_info(self.thread()?),
            // After an error, gdb reads the list from memory.
            ("libraries-svr4", Some(kernel)) => {
                kernel.libraries_with_heap(self.any_thread()?).map(|all| library_list(&all).into())
            }
            _ => return Ok(Vec::new()),
        };
        let whole: Vec<u8> = or_refuse(whole)?;
        let rest = whole.get(offset as usize..).unwrap_or_default();
        let length = rest.len().min(length as usize).min(DATA_BYTES);
        Ok(escape(if length < rest.len() { "m" } else { "l" }, &rest[..length]))
    }
}

fn library_list(libraries: &Libraries) -> String {
    let entry =
        |Library { link_map, namespace, bias, dynamic_section, path, is_heap }: &Library| {
            let name = String::from_utf8_lossy(path).replace(char::is_control, "?");
            let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;");
            format!(
                "<library name=\"{}{name}\" lm=\"{link_map:#x}\" l_addr=\"{bias:#x}\" \
             l_ld=\"{dynamic_section:#x}\" lmid=\"{namespace:#x}\"/>",
                if *is_heap { ON_TARGET } else { "" }
            )
        };
    format!(
        "<library-list-svr4 version=\"1.0\"{}>{}</library-list-svr4>",
        libraries.program.map(|entry| format!(" main-lm=\"{entry:#x}\"")).unwrap_or_default(),
        String::from_iter(libraries.others.iter().map(entry))
    )
}
