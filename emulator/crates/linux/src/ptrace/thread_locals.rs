//! Where a thread has its own copy of a variable. A native debugger asks libthread_db for that.

use engine::debuggee::{Debuggee, ThreadId};

use super::Library;
use crate::{Kernel, Tid};

const TP: usize = 4;
/// RISC-V's ABI has pointers to a module's block point this far into it, and musl stores them so.
const POINTER_BIAS: u64 = 0x800;

impl Kernel {
    /// The start of the thread's block for the module at `link_map`, which is 0 in a static program.
    /// None if the thread has none yet.
    pub fn thread_local_block(&self, thread: ThreadId, link_map: u64) -> Option<u64> {
        let tid = self.traced(thread)?.0;
        let tp = Some(self.registers(thread)?.x[TP]).filter(|&tp| tp != 0)?;
        if link_map == 0 {
            return Some(tp);
        }
        let modules = self.link_maps(tid);
        match modules.iter().position(|module| module.link_map == link_map)? {
            0 => Some(tp),
            _ if let Some(fields) = self.glibc_fields(tid) => {
                let [offset, number] = fields.map(|at| self.inspect_word(tid, link_map + at));
                self.glibc_block(tid, tp, offset? as i64, number?)
            }
            place => self.musl_block(tid, tp, &modules[..=place]),
        }
    }

    /// Where `link_map` has a module's distance from `tp`, and its number. glibc describes each
    /// such field by three integers, of which the last is the offset.
    fn glibc_fields(&self, tid: Tid) -> Option<[u64; 2]> {
        let offset = |name| {
            let description = self.space(tid).images().find_map(|image| image.symbol(name))?;
            Some(self.inspect_word(tid, description.wrapping_add(4))? >> 32)
        };
        Some([
            offset("_thread_db_link_map_l_tls_offset")?,
            offset("_thread_db_link_map_l_tls_modid")?,
        ])
    }

    /// A module with no fixed distance is in the thread's vector, which has two words for each.
    fn glibc_block(&self, tid: Tid, tp: u64, offset: i64, number: u64) -> Option<u64> {
        if offset > 0 {
            return Some(tp.wrapping_add_signed(offset));
        }
        let vector = self.inspect_word(tid, tp.wrapping_sub(16))?;
        let length = self.inspect_word(tid, vector.wrapping_sub(16))?;
        let block = self.inspect_word(tid, vector.wrapping_add(number.wrapping_mul(16)))?;
        ((1..=length).contains(&number) && block != 0 && block != u64::MAX).then_some(block)
    }

    /// musl never unloads a module, so it numbers them in the order of its list.
    fn musl_block(&self, tid: Tid, tp: u64, modules: &[Library]) -> Option<u64> {
        let images = self.space(tid).images().filter(|image| image.has_thread_locals());
        let sections = Vec::from_iter(images.filter_map(|image| image.dynamic_section()));
        let number = modules.iter().filter(|own| sections.contains(&own.dynamic_section)).count();
        let vector = self.inspect_word(tid, tp.wrapping_sub(8))?;
        self.inspect_word(tid, vector.wrapping_add(8 * number as u64))?.checked_sub(POINTER_BIAS)
    }
}
