//! Instructions that read or make masks.

use super::work::{Done, Work};

macro_rules! logic {
    ($($name:ident = $function:expr;)*) => {$(
        pub fn $name(work: &mut Work) -> Done {
            let function: fn(u64, u64) -> u64 = $function;
            for start in (0..work.length).step_by(64) {
                let [a, b] = [1, 2].map(|operand| work.some_bits(work.places[operand], start, 64));
                work.set_bits(start, work.active(start, 64), function(a, b));
            }
            Ok(())
        }
    )*};
}

logic! {
    and = |a, b| a & b;
    andn = |a, b| a & !b;
    nand = |a, b| !(a & b);
    or = |a, b| a | b;
    orn = |a, b| a | !b;
    nor = |a, b| !(a | b);
    xor = |a, b| a ^ b;
    xnor = |a, b| !(a ^ b);
}

/// The active bits of `vs2` in words, each with the index of its first.
fn words<'a>(work: &'a Work) -> impl Iterator<Item = (usize, u64)> + 'a {
    let word = |start| (start, work.some_bits(work.places[1], start, 64) & work.active(start, 64));
    (0..work.length).step_by(64).map(word)
}

fn first_set(work: &Work) -> Option<usize> {
    words(work).find(|word| word.1 != 0).map(|(start, bits)| start + bits.trailing_zeros() as usize)
}

pub fn count(work: &mut Work) -> Done {
    let count = words(work).map(|word| u64::from(word.1.count_ones())).sum();
    work.cpu.set(work.instruction.vd, count);
    Ok(())
}

pub fn first(work: &mut Work) -> Done {
    let index = first_set(work).map_or(u64::MAX, |index| index as u64);
    work.cpu.set(work.instruction.vd, index);
    Ok(())
}

fn around_first(work: &mut Work, is_set: impl Fn(&usize, &usize) -> bool) -> Done {
    let first = first_set(work).unwrap_or(usize::MAX);
    work.each_bit(|_, index| is_set(&index, &first))
}

pub fn before_first(work: &mut Work) -> Done {
    around_first(work, usize::lt)
}

pub fn including_first(work: &mut Work) -> Done {
    around_first(work, usize::le)
}

pub fn only_first(work: &mut Work) -> Done {
    around_first(work, usize::eq)
}

pub fn iota(work: &mut Work) -> Done {
    let mut count = 0;
    work.each(|work, index| {
        let next = count + u64::from(work.bit(work.places[1], index));
        std::mem::replace(&mut count, next)
    })
}

pub fn number(work: &mut Work) -> Done {
    work.each(|_, index| index as u64)
}
