//! The filter and the load/store queue, as routines that all timed blocks call. Inline copies are
//! no faster, and several times as large.

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use timing::{FilterLayout, Layout};

use super::buffer::Buffer;
use super::emit::{Emitter, asm};
use super::native::Thunks;

#[derive(Clone, Copy, Default)]
pub struct Routines {
    /// `Driver::fetch` of the address in `r8`, which is in a new line.
    pub fetch: usize,
    /// `Model::load_or_store` of the address in `r8`, with `addressed` in `r9` and `start` in `r10`.
    /// They return in `rax` and keep `rcx` and `rdx`. There is one for each size, from 1 to 8 bytes.
    pub loads: [usize; 4],
    pub stores: [usize; 4],
}

impl Routines {
    pub fn new(buffer: &mut Buffer, thunks: Thunks, core: &Layout) -> Self {
        let mut calls = Vec::new();
        let mut emitter = Emitter::new(buffer.next(), thunks, Some(core), &mut calls);
        let fetch = emitter.fetch_routine(core);
        let [loads, stores] = [false, true].map(|is_store| {
            [1, 2, 4, 8].map(|bytes| emitter.access_routine(core, bytes, is_store))
        });
        buffer.append(&emitter.finish().0);
        Self { fetch, loads, stores }
    }
}

impl<'a> Emitter<'a> {
    /// `Filter::hit` of the address in `r8`. It leaves the line's entry in `rdi`.
    fn hit(&mut self, filter: FilterLayout, write: bool, slow: DynamicLabel) {
        asm!(self.ops
            ; rorx rax, r8, 7; and eax, 255 * 32
            ; mov rsi, r8; shr rsi, 12
            ; cmp rsi, [r13 + rax + filter.number]; jne =>slow
            ; mov rsi, [r13 + rax + filter.delta]; add rsi, r8; shr rsi, 6
            ; mov edi, esi; and edi, Layout::LINE_MASK
            ; mov edi, [r13 + rdi * 4 + filter.lines]; add rdi, [r13 + filter.cache_entries]
            ; cmp rsi, [BYTE rdi + Layout::KEY]; jne =>slow
        );
        if write {
            asm!(self.ops; cmp BYTE [BYTE rdi + Layout::DIRTY], 0; je =>slow);
        }
        asm!(self.ops
            ; mov eax, [r13 + rax + filter.place]; add rax, [r13 + filter.tlb_entries]
            ; mov rsi, [r13 + filter.clock]; inc rsi; mov [r13 + filter.clock], rsi
            ; mov [BYTE rdi + Layout::USED], rsi; mov [BYTE rax + Layout::USED], rsi
        );
    }

    fn fetch_routine(&mut self, core: &Layout) -> usize {
        let start = self.here();
        let slow = self.cold(|e| {
            asm!(e.ops; mov rax, r8);
            e.jump_far(e.thunks.fetch);
        });
        asm!(self.ops; mov rax, r8; shr rax, 6; mov [r13 + core.fetch_line], rax);
        self.hit(core.fetches, false, slow);
        asm!(self.ops; ret);
        start
    }

    fn access_routine(&mut self, core: &'a Layout, bytes: i32, is_store: bool) -> usize {
        let (start, arrived) = (self.here(), self.ops.new_dynamic_label());
        // The third push aligns the stack.
        let slow = self.cold(move |e| {
            asm!(e.ops; push rcx; push rdx; push rax);
            asm!(e.ops; mov rax, r8; mov edx, 2 * bytes + i32::from(is_store); mov rcx, r9);
            e.call_far(e.thunks.access);
            asm!(e.ops; pop rdx; pop rdx; pop rcx; mov rdi, rax; jmp =>arrived);
        });
        if bytes > 1 {
            asm!(self.ops; test r8b, bytes as i8 - 1; jnz =>slow);
        }
        self.hit(core.data, is_store, slow);
        asm!(self.ops
            ; lea rax, [r9 + core.l1d]; mov rdi, [BYTE rdi + Layout::ARRIVAL]; cmp rdi, rax; cmovb rdi, rax
            ; =>arrived
            ; shr r8, 3; mov esi, r8d; and esi, Layout::STORE_MASK; add esi, esi
        );
        if is_store {
            asm!(self.ops
                ; lea rax, [r10 + core.cycle]
                ; mov [r13 + rsi * 8 + core.store_word], r8; mov [r13 + rsi * 8 + core.store_ready], rax
            );
        } else {
            asm!(self.ops
                ; xor eax, eax; cmp r8, [r13 + rsi * 8 + core.store_word]; cmove rax, [r13 + rsi * 8 + core.store_ready]
                ; cmp rax, r9; lea rax, [rax + core.l1d]; cmovbe rax, rdi
            );
        }
        asm!(self.ops; cmp rdi, rax; cmovb rdi, rax; mov [r11 + core.lsq.size], rdi; add r11, 8; ret);
        start
    }
}
