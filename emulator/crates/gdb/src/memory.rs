//! The memory of the selected thread, and its thread-local variables.

use machine::hart::pieces;
use machine::memory::VirtAddr;

use super::packet::{
    Answer, PACKET_BYTES, Refusal, hex, numbers, ok, or_refuse, split, unescape, unhex,
};
use super::target::Guest;
use super::threads::selection;

impl Guest<'_> {
    /// Reads up to the first page that is not there.
    pub fn read_memory(&self, text: &str) -> Answer {
        let [start, length] = numbers(text)?;
        let (system, thread) = (self.emulator.system(), self.any_thread()?);
        let mut data = vec![0; length.min(PACKET_BYTES as u64 / 2) as usize];
        let missing = pieces(VirtAddr(start), data.len())
            .find(|(at, part)| system.peek(thread, *at, &mut data[part.clone()]).is_none());
        if let Some((_, part)) = missing {
            data.truncate(or_refuse(Some(part.start).filter(|&length| length > 0))?);
        }
        Ok(hex(&data).into())
    }

    pub fn write_hex(&mut self, text: &str) -> Answer {
        let (place, data) = split(text, ':')?;
        self.write(place, &unhex(data)?)
    }

    pub fn write_binary(&mut self, packet: &[u8]) -> Answer {
        let colon = packet.iter().position(|&byte| byte == b':').ok_or(Refusal::Malformed)?;
        self.write(&String::from_utf8_lossy(&packet[..colon]), &unescape(&packet[colon + 1..])?)
    }

    fn write(&mut self, place: &str, data: &[u8]) -> Answer {
        let [start, length] = numbers(place)?;
        if length != data.len() as u64 {
            return Err(Refusal::Malformed);
        }
        let thread = self.any_thread()?;
        or_refuse(self.emulator.system_mut().poke(thread, VirtAddr(start), data)).and(ok())
    }

    pub fn thread_local(&self, text: &str) -> Answer {
        let (thread, rest) = split(text, ',')?;
        let ([offset, link_map], thread) = (numbers(rest)?, self.first_of(selection(thread)?)?);
        let block = self.kernel().and_then(|kernel| kernel.thread_local_block(thread, link_map));
        Ok(format!("{:x}", or_refuse(block)?.wrapping_add(offset)).into())
    }
}
