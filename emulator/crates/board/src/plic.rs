//! The platform-level interrupt controller. Its sources are level-triggered, and each hart has a
//! context for M mode and then one for S mode.

use machine::hart::{Hart, Interrupt};

/// Source 0 stands for none.
pub const SOURCES: u32 = 32;
const MAX_PRIORITY: u32 = 7;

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

enum Register {
    Priority(usize),
    Pending,
    Enables(usize),
    Threshold(usize),
    Claim(usize),
    /// Of a source or a context that is not there.
    Absent,
}

pub struct Plic {
    priorities: [u32; SOURCES as usize],
    /// A bit for each source.
    levels: u32,
    claimed: u32,
    contexts: Vec<Context>,
}

impl Plic {
    pub fn new(harts: usize) -> Self {
        Self {
            priorities: [0; SOURCES as usize],
            levels: 0,
            claimed: 0,
            contexts: vec![Context::default(); 2 * harts],
        }
    }

    pub fn set_level(&mut self, source: u32, level: bool) {
        self.levels = self.levels & !(1 << source) | u32::from(level) << source;
    }

    /// Sets the hart's two lines.
    pub fn drive(&self, hart: &mut Hart) {
        for (mode, line) in
            [Interrupt::MachineExternal, Interrupt::SupervisorExternal].into_iter().enumerate()
        {
            let context = self.contexts[2 * hart.id() + mode];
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

    fn register(&self, offset: u64, size: usize) -> Option<Register> {
        let split =
            |start, stride| (((offset - start) / stride) as usize, (offset - start) % stride);
        let is_there = |context| context < self.contexts.len();
        (size == 4 && offset.is_multiple_of(4)).then(|| match offset {
            4.. if offset < 4 * u64::from(SOURCES) => Register::Priority(offset as usize / 4),
            PENDING => Register::Pending,
            ENABLES..CONTEXTS => match split(ENABLES, ENABLES_STRIDE) {
                (context, 0) if is_there(context) => Register::Enables(context),
                _ => Register::Absent,
            },
            CONTEXTS.. => match split(CONTEXTS, CONTEXT_STRIDE) {
                (context, 0) if is_there(context) => Register::Threshold(context),
                (context, 4) if is_there(context) => Register::Claim(context),
                _ => Register::Absent,
            },
            _ => Register::Absent,
        })
    }

    pub fn load(&mut self, offset: u64, size: usize) -> Option<u32> {
        Some(match self.register(offset, size)? {
            Register::Priority(source) => self.priorities[source],
            Register::Pending => self.levels & !self.claimed,
            Register::Enables(context) => self.contexts[context].enabled,
            Register::Threshold(context) => self.contexts[context].threshold,
            Register::Claim(context) => {
                let source = self.first(self.contexts[context]).unwrap_or(0);
                self.claimed |= 1 << source;
                source
            }
            Register::Absent => 0,
        })
    }

    pub fn store(&mut self, offset: u64, size: usize, value: u32) -> Option<()> {
        match self.register(offset, size)? {
            Register::Priority(source) => self.priorities[source] = value & MAX_PRIORITY,
            Register::Enables(context) => self.contexts[context].enabled = value & !1,
            Register::Threshold(context) => self.contexts[context].threshold = value & MAX_PRIORITY,
            Register::Claim(context) => {
                self.claimed &=
                    !(1u32.checked_shl(value).unwrap_or(0) & self.contexts[context].enabled)
            }
            Register::Pending | Register::Absent => {}
        }
        Some(())
    }
}
