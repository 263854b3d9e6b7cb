//! Go's allocator and collector. Their calls belong to a goroutine, whose stack moves and which may
//! go on in another thread. So the register that points to the goroutine stands for the stack.

use engine::Frame;
use machine::hart::Hart;
use rustc_hash::FxHashMap;

use super::Calls;
use super::call::Call;
use super::objects::Request;
use crate::A0;

const GOROUTINE: usize = 27;
/// With more goroutines than this waiting inside the allocator, the rest of a call counts as application.
const MAX_PARKED: usize = 1 << 16;

/// A function of Go's runtime.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Routine {
    /// The size is its first argument.
    Allocate,
    /// It frees objects that it does not name, and may be all that its goroutine does.
    Collect,
    /// The thread has left its goroutine.
    Schedule,
    /// The thread goes on with the goroutine in its first argument.
    Execute,
}

impl Routine {
    pub fn of(name: &str) -> Option<Self> {
        Some(match name.strip_prefix("runtime.")? {
            "mallocgc" => Self::Allocate,
            "gcBgMarkWorker" | "bgsweep" | "bgscavenge" | "gcStart" | "GC" => Self::Collect,
            "schedule" => Self::Schedule,
            "execute" => Self::Execute,
            _ => return None,
        })
    }
}

/// Says what cannot be followed in a program of Go.
pub fn warn(takes_census: bool, has_region_symbol: bool) {
    if takes_census {
        machine::warn!(
            "an object of Go is seen to end only when its address is used again, so lifetimes are \
             upper bounds, and garbage may count as never freed"
        );
    }
    if has_region_symbol {
        machine::warn!(
            "--roi does not follow goroutines, so it may end a call of Go's too soon or too late: \
             use the markers"
        );
    }
}

/// That of a call whose entry the hart is at.
pub fn frame(hart: &Hart) -> Frame {
    Frame { stack_pointer: hart.x(GOROUTINE), ..Frame::of(hart) }
}

pub fn has_returned(frame: Frame, hart: &Hart) -> bool {
    (hart.pc, hart.x(GOROUTINE)) == (frame.return_address, frame.stack_pointer)
}

/// The calls of the goroutines that no thread runs.
#[derive(Clone, Default)]
pub struct Parked(FxHashMap<u64, (Call, Option<Request>)>);

impl Parked {
    /// Moves a thread's calls, if the hart is at the entry of a routine that changes goroutines.
    pub fn follow(&mut self, routine: Routine, hart: &Hart, calls: &mut Calls) {
        if matches!(routine, Routine::Schedule | Routine::Execute) {
            let (call, request) = (calls.allocator.take(), calls.request.take());
            let call = call.filter(|_| self.0.len() < MAX_PARKED);
            self.0.extend(call.map(|call| (call.frame.stack_pointer, (call, request))));
        }
        if routine == Routine::Execute
            && let Some((call, request)) = self.0.remove(&hart.x(A0))
        {
            (calls.allocator, calls.request) = (Some(call), request);
        }
    }
}
