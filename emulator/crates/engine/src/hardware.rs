//! All that a hardware extension brings.

use machine::extension::{Additions, Extension};
use timing::parameters::Parameter;
use timing::{Config, Timer};

/// A design that can be added to a machine. Start from [`Hardware::NONE`].
pub struct Hardware {
    /// Its instructions, CSRs, traps and gdb commands.
    pub additions: Additions,
    /// They can be set like the model's own.
    pub parameters: &'static [Parameter],
    /// Makes its state for so many harts. There are parameters only if the run is timed.
    pub state: fn(usize, Option<&Config>) -> Box<dyn Extension>,
    /// Makes its timer, for a timed run.
    pub timer: fn(usize, &Config) -> Box<dyn Timer>,
    /// Whether it is an allocator, which `--heap system` hides.
    pub is_allocator: bool,
}

impl Hardware {
    /// A design that adds nothing.
    pub const NONE: Self = Self {
        additions: Additions::NONE,
        parameters: &[],
        state: |_, _| Box::new(()),
        timer: |_, _| Box::new(()),
        is_allocator: false,
    };
}

impl std::fmt::Debug for Hardware {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.additions.name)
    }
}
