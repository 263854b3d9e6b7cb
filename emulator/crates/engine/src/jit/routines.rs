//! The filter, loads and stores, as routines that all timed traces call. Inline copies are
//! no faster, and several times as large.

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use timing::{FilterLayout, Layout, LsqLayout, Unit};

use super::cache::Cache;
use super::emit::Emitter;
use super::x86::asm;

#[derive(Clone, Copy, Default)]
pub struct Routines {
    /// `Driver::fetch` of the address in `r8`, which is in a new line.
    pub fetch: usize,
    /// `Model::load` and `Model::store` of the address in `r8`, with `base` in `r9`, `data` in `rax` and
    /// the slot in `rsi`. They raise `commit`, and keep `rcx` and `rdx`. A load returns in `rax`. There
    /// is one for each size, from 1 to 8 bytes.
    pub loads: [usize; 4],
    pub stores: [usize; 4],
}

impl Cache {
    pub fn add_routines(&mut self, core: &Layout) {
        let mut emitter = Emitter::new(self, Some(core), 0);
        let fetch = emitter.fetch_routine(core);
        let loads = [1, 2, 4, 8].map(|bytes| emitter.load_routine(core, bytes));
        let stores = [1, 2, 4, 8].map(|bytes| emitter.store_routine(core, bytes));
        emitter.finish();
        self.thunks.routines = Routines { fetch, loads, stores };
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
        self.end_group(core);
        self.hit(core.fetches, false, slow);
        asm!(self.ops; ret);
        start
    }

    /// `Model::access` at the time in `r9`, with the result in `rdi`. `pushed` counts the words that
    /// the routine has on the stack.
    fn access(&mut self, core: &'a Layout, bytes: i32, is_store: bool, pushed: i32) {
        let arrived = self.ops.new_dynamic_label();
        let slow = self.cold(move |e| {
            asm!(e.ops; push rcx; push rdx; mov rax, r8; mov edx, 2 * bytes + i32::from(is_store); mov rcx, r9);
            let padding = 8 * (1 - pushed % 2);
            asm!(e.ops; sub rsp, padding);
            e.call_far(e.thunks.access);
            asm!(e.ops; add rsp, padding; pop rdx; pop rcx; mov rdi, rax; jmp =>arrived);
        });
        if bytes > 1 {
            asm!(self.ops; test r8b, bytes as i8 - 1; jnz =>slow);
        }
        self.hit(core.data, is_store, slow);
        asm!(self.ops
            ; lea rax, [r9 + core.l1d]; mov rdi, [BYTE rdi + Layout::ARRIVAL]; cmp rdi, rax; cmovb rdi, rax
            ; =>arrived
        );
    }

    /// Points `rsi` at the `Word` of the address in `r8`.
    fn word(&mut self) {
        asm!(self.ops; lea esi, [r8 * 8]; and esi, 255 * 64; add rsi, r13);
    }

    /// Moves it on to the `Half`, and puts the mask of so many bytes in `al`. It uses `r8`.
    fn half(&mut self, bytes: i32) {
        asm!(self.ops; mov eax, r8d; and eax, 4; imul eax, eax, Layout::HALF / 4; add rsi, rax);
        asm!(self.ops; and r8d, 7; mov eax, (1 << bytes) - 1; shlx eax, eax, r8d);
    }

    fn load_routine(&mut self, core: &'a Layout, bytes: i32) -> usize {
        let (start, lsq) = (self.here(), core.lsq);
        let [done, in_flight] = [(); 2].map(|()| self.ops.new_dynamic_label());
        asm!(self.ops; push rsi; cmp r12, [r11]; cmovb r12, [r11]);
        self.take_unit(core, Unit::Load);
        asm!(self.ops
            ; cmp r9, rax; cmovb r9, rax
            ; movzx esi, BYTE [r13 + rsi + lsq.set_of]; mov rax, [r13 + rsi * 8 + lsq.sets]
            ; cmp r9, rax; cmovb r9, rax
        );
        self.access(core, bytes, false, 1);
        self.word();
        asm!(self.ops
            ; rorx rax, r8, 11; cmp eax, [rsi + lsq.tag]; mov eax, 0; cmove rax, [rsi + lsq.leaves]
            ; cmp rax, r9; ja =>in_flight
            ; =>done
            ; pop rax; mov rax, rdi; cmp r10, rdi; cmovb r10, rdi; mov [r11 + lsq.loads.size], r10; add r11, 8; ret
            ; =>in_flight
        );
        self.forward(core, bytes, done);
        start
    }

    /// The rest of `Model::load` for a word whose store is in flight. It leaves the result in `rdi`.
    fn forward(&mut self, core: &'a Layout, bytes: i32, done: DynamicLabel) {
        let LsqLayout { leaves, addressed, ready, slot, mask, .. } = core.lsq;
        let [partial, in_order] = [(); 2].map(|()| self.ops.new_dynamic_label());
        let violation = self.cold(move |e| {
            asm!(e.ops; push rcx; push rdx; push rsi; push rsi);
            asm!(e.ops; mov rax, [rsp + 32]; movzx edx, WORD [rsi + slot]; mov rcx, [rsi + addressed]);
            e.call_far(e.thunks.violate);
            asm!(e.ops; pop rsi; pop rsi; pop rdx; pop rcx; jmp =>in_order);
        });
        if bytes == 8 {
            asm!(self.ops; mov al, [rsi + mask]; and al, [rsi + mask + Layout::HALF]; cmp al, -1; jne =>partial);
        } else {
            self.half(bytes);
            asm!(self.ops; mov r8b, [rsi + mask]; and r8b, al; jz =>done; cmp r8b, al; jne =>partial);
        }
        asm!(self.ops
            ; cmp r9, [rsi + addressed]; jb =>violation; =>in_order
            ; mov rdi, [rsi + ready]; cmp rdi, r9; cmovb rdi, r9; add rdi, core.l1d; jmp =>done
            ; =>partial
            ; sub rsi, r13; and esi, -64; mov rax, [r13 + rsi + leaves]
            ; cmp rdi, rax; cmovb rdi, rax; add rdi, core.l1d; jmp =>done
        );
    }

    /// It fills in the word before the access, which needs all the registers and does not read that.
    fn store_routine(&mut self, core: &'a Layout, bytes: i32) -> usize {
        let (start, lsq, queue) = (self.here(), core.lsq, core.lsq.stores);
        asm!(self.ops
            ; mov rdi, [r13 + queue.next]; mov rdi, [r13 + rdi * 8 + queue.vacancies]; cmp r12, rdi; cmovb r12, rdi
            ; cmp r9, r12; cmovb r9, r12
            ; movzx edi, BYTE [r13 + rsi + lsq.set_of]; lea rdi, [r13 + rdi * 8]
            ; cmp r9, [rdi + lsq.sets]; cmovb r9, [rdi + lsq.sets]
            ; mov [rdi + lsq.sets], r9; mov QWORD [r13 + lsq.sets], 0
            ; cmp rax, r9; cmovb rax, r9; add rax, core.cycle; cmp r10, rax; cmovb r10, rax
            ; mov edi, esi
        );
        self.word();
        if bytes == 8 {
            for half in [0, Layout::HALF] {
                asm!(self.ops
                    ; mov [rsi + half + lsq.addressed], r9; mov [rsi + half + lsq.ready], rax
                    ; mov [rsi + half + lsq.slot], di; mov BYTE [rsi + half + lsq.mask], -1
                );
            }
            asm!(self.ops; rorx rax, r8, 11; mov [rsi + lsq.tag], eax);
        } else {
            let same = self.ops.new_dynamic_label();
            asm!(self.ops
                ; push r8; push rax; rorx rax, r8, 11; cmp eax, [rsi + lsq.tag]; je BYTE =>same
                ; mov [rsi + lsq.tag], eax; mov BYTE [rsi + lsq.mask], 0; mov BYTE [rsi + lsq.mask + Layout::HALF], 0
                ; =>same
            );
            self.half(bytes);
            asm!(self.ops
                ; mov [rsi + lsq.mask], al; mov [rsi + lsq.addressed], r9; mov [rsi + lsq.slot], di
                ; pop rax; mov [rsi + lsq.ready], rax; pop r8
            );
        }
        asm!(self.ops; mov r9, r10);
        self.access(core, bytes, true, 0);
        let latest = queue.vacancies + queue.size - 8;
        asm!(self.ops
            ; mov rsi, [r13 + queue.next]; mov rax, [r13 + rsi * 8 + latest]; add rax, lsq.store_interval
            ; cmp rdi, rax; cmovb rdi, rax; mov [r13 + rsi * 8 + (latest + 8)], rdi
            ; inc rsi; mov [r13 + queue.next], rsi
        );
        self.word();
        asm!(self.ops; mov [rsi + lsq.leaves], rdi; ret);
        start
    }
}
