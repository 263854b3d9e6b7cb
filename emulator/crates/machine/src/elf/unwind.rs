//! From a return address to its caller's frame, by the image's `.eh_frame`, or else by its code.

use std::ops::Range;

use ::unwind::Rule;
use gimli::{
    BaseAddresses, CfaRule, CieOrFde, EhFrame, EhFrameOffset, LittleEndian, RegisterRule, RiscV,
    UnwindContext, UnwindSection,
};
use object::{Object, ObjectSection};

use super::{Program, prologue, symbols};

/// The functions that `.eh_frame` describes, by their addresses in the file.
#[derive(Default)]
pub struct Tables {
    bytes: Range<usize>,
    bases: BaseAddresses,
    entries: Vec<(Range<u64>, EhFrameOffset)>,
}

/// What the image tells of a call.
pub struct Caller<'a> {
    /// Where its function starts, as near as is known.
    pub start: u64,
    /// As the file spells it.
    pub symbol: Option<&'a str>,
    pub rule: Rule,
    /// With neither a table nor a symbol, `start` and `rule` may be an earlier function's.
    pub is_guess: bool,
}

impl Tables {
    /// A damaged section counts as far as it can be read.
    fn read(bytes: &[u8]) -> Option<Self> {
        let file = symbols::parse(bytes)?;
        let section = file.section_by_name(".eh_frame")?;
        let (start, size) = section.file_range()?;
        let range = start as usize..start.checked_add(size)? as usize;
        let bases = BaseAddresses::default().set_eh_frame(section.address());
        let frames = EhFrame::new(bytes.get(range.clone())?, LittleEndian);
        let (mut all, mut entries) = (frames.entries(&bases), Vec::new());
        while let Ok(Some(entry)) = all.next() {
            if let CieOrFde::Fde(partial) = entry
                && let Ok(entry) = partial.parse(EhFrame::cie_from_offset)
            {
                entries.push((entry.initial_address()..entry.end_address(), entry.offset().into()));
            }
        }
        entries.sort_by_key(|(addresses, _)| addresses.start);
        Some(Self { bytes: range, bases, entries })
    }

    /// The last entry that starts at or before `address`.
    fn before(&self, address: u64) -> Option<&(Range<u64>, EhFrameOffset)> {
        self.entries[..self.entries.partition_point(|(own, _)| own.start <= address)].last()
    }

    /// None for a rule that is more than offsets.
    fn rule(&self, bytes: &[u8], offset: EhFrameOffset, address: u64) -> Option<Rule> {
        let frames = EhFrame::new(&bytes[self.bytes.clone()], LittleEndian);
        let entry = frames.fde_from_offset(&self.bases, offset, EhFrame::cie_from_offset).ok()?;
        let mut context = UnwindContext::new();
        let row =
            entry.unwind_info_for_address(&frames, &self.bases, &mut context, address).ok()?;
        let &CfaRule::RegisterAndOffset { register: base @ (RiscV::SP | RiscV::S0), offset } =
            row.cfa()
        else {
            return None;
        };
        let saved = |register| match row.register(register) {
            RegisterRule::Offset(offset) => i32::try_from(offset).ok(),
            _ => None,
        };
        Some(Rule {
            from_s0: (base == RiscV::S0).into(),
            frame: offset.try_into().ok()?,
            ra: saved(RiscV::RA).unwrap_or(0),
            s0: saved(RiscV::S0).unwrap_or(0),
        })
    }
}

impl Program {
    /// The function that makes the call which returns to `address`.
    pub fn caller(&self, address: u64) -> Option<Caller<'_>> {
        let tables = self.unwinding.get_or_init(|| Tables::read(&self.bytes).unwrap_or_default());
        // A call that never returns may be the function's last instruction.
        let inside = self.in_file(address).checked_sub(1)?;
        let (entry, symbol) = (tables.before(inside), self.symbols().covering(inside));
        if let Some((own, offset)) = entry.filter(|(own, _)| own.contains(&inside)) {
            let rule = tables.rule(&self.bytes, *offset, inside).unwrap_or_default();
            // A label with no size seems to cover all nameless functions after it.
            let symbol = symbol.filter(|&(start, _)| start >= own.start).map(|(_, name)| name);
            let start = own.start.wrapping_add(self.bias);
            return Some(Caller { start, symbol, rule, is_guess: false });
        }
        let segment = self.segments.iter().rfind(|segment| segment.virtual_address < address)?;
        let known = [entry.map(|(own, _)| own.end), symbol.map(|(start, _)| start)];
        let from = known.into_iter().flatten().map(|start| start.wrapping_add(self.bias));
        let from =
            from.chain([segment.virtual_address, address.saturating_sub(prologue::REACH)]).max()?;
        let (offset, rule) = prologue::analyse(self.bytes_at(from..address)?);
        let (start, symbol) = (from + offset as u64, symbol.map(|(_, name)| name));
        Some(Caller { start, symbol, rule, is_guess: symbol.is_none() })
    }
}
