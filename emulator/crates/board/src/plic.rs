//! The platform-level interrupt controller. Its sources are level-triggered, and each hart has a
//! context for M mode and then one for S mode.

use machine::hart::{Hart, Interrupt};

/// Source 0 stands for none.
pub const SOURCES: u32 = 32;
const MAX_PRIORITY: u32 = 7;

const PRIORITIES_END: u64 = 4 * SOURCES as u64;
const PENDING: u64 = 0x1000;
const ENABLES: u64 = 0x2000;
const ENABLES_STRIDE: u64 = 0x80;
const CONTEXTS: u64 = 0x20_0000;
const CONTEXT_STRIDE: u64 = 0x1000;

#[derive(Clone, Copy, Default)]
struct Context {
    enabled: u32,
    threshold: u32,
}

enum Register<'a> {
    /// One that only holds a value, with the bits that a store can set.
    Plain(&'a mut u32, u32),
    Pending,
    Claim(Context),
    /// Of a source or a context that is not there.
    Absent,
}

#[derive(Default)]
pub struct Plic {
    priorities: [u32; SOURCES as usize],
    /// A bit for each source.
    levels: u32,
    claimed: u32,
    contexts: Vec<Context>,
}

impl Plic {
    pub fn new(harts: usize) -> Self {
        Self { contexts: vec![Context::default(); 2 * harts], ..Self::default() }
    }

    pub fn set_level(&mut self, source: u32, level: bool) {
        self.levels = self.levels & !(1 << source) | u32::from(level) << source;
    }

    /// Sets the hart's two lines.
    pub fn drive(&self, hart: &mut Hart) {
        let lines = [Interrupt::MachineExternal, Interrupt::SupervisorExternal];
        for (line, &context) in lines.into_iter().zip(&self.contexts[2 * hart.id()..]) {
            let priority = self.first(context).map_or(0, |source| self.priorities[source as usize]);
            hart.set_interrupt(line, priority > context.threshold);
        }
    }

    /// The pending source of the highest priority, and among those of the lowest number.
    fn first(&self, context: Context) -> Option<u32> {
        let waiting =
            Some(self.levels & !self.claimed & context.enabled).filter(|&set| set != 0)?;
        let sources = (1..SOURCES).rev().filter(|&source| waiting >> source & 1 != 0);
        let priority = |source: &u32| self.priorities[*source as usize];
        sources.max_by_key(priority).filter(|source| priority(source) > 0)
    }

    fn register(&mut self, offset: u64, size: usize) -> Option<Register<'_>> {
        let (start, stride) =
            if offset < CONTEXTS { (ENABLES, ENABLES_STRIDE) } else { (CONTEXTS, CONTEXT_STRIDE) };
        let index = offset.checked_sub(start).map(|offset| (offset / stride) as usize);
        let context = index.and_then(|index| self.contexts.get_mut(index));
        let register = match (offset, offset % stride, context) {
            (4..PRIORITIES_END, ..) => {
                Register::Plain(&mut self.priorities[offset as usize / 4], MAX_PRIORITY)
            }
            (PENDING, ..) => Register::Pending,
            (ENABLES..CONTEXTS, 0, Some(context)) => Register::Plain(&mut context.enabled, !1),
            (CONTEXTS.., 0, Some(context)) => Register::Plain(&mut context.threshold, MAX_PRIORITY),
            (CONTEXTS.., 4, Some(context)) => Register::Claim(*context),
            _ => Register::Absent,
        };
        (size == 4 && offset.is_multiple_of(4)).then_some(register)
    }

    pub fn load(&mut self, offset: u64, size: usize) -> Option<u32> {
        Some(match self.register(offset, size)? {
            Register::Plain(word, _) => *word,
            Register::Pending => self.levels & !self.claimed,
            Register::Claim(context) => {
                let source = self.first(context).unwrap_or(0);
                self.claimed |= 1 << source;
                source
            }
            Register::Absent => 0,
        })
    }

    pub fn store(&mut self, offset: u64, size: usize, value: u32) -> Option<()> {
        match self.register(offset, size)? {
            Register::Plain(word, bits) => *word = value & bits,
            Register::Claim(context) => {
                self.claimed &= !(1u32.checked_shl(value).unwrap_or(0) & context.enabled)
            }
            Register::Pending | Register::Absent => {}
        }
        Some(())
    }
}
