//! What a user must hear when `--sample` or `--fast-forward` could not do as asked.

use crate::Counts;

/// A run of so many instructions that has so many in a hundred timed is slower than its user expects.
const LONG: u64 = 1 << 30;
const MOSTLY: u128 = 75;

/// `region` is none if the run has not entered one.
pub fn warning(whole: &Counts, region: Option<&Counts>) -> Option<String> {
    let options = whole.sampling?;
    if options.fast_forward && region.is_none() {
        return Some(
            "--fast-forward met no region of interest, so all cycles are a rough estimate: \
             name a function with --roi, or use --sample alone"
                .into(),
        );
    }
    let (sampled, part) = region.map_or((whole, "the run"), |own| (own, "the region of interest"));
    if sampled.sampling?.is_choppy(sampled.cycles?) {
        return Some(format!(
            "the timed stretches of {part} are so short that its cycles may be far too low: \
             use --timing in place of {}, or longer regions",
            options.options()
        ));
    }
    let own = sampled.sampling.filter(|own| own.sample)?;
    let percent = |part: u64| 100 * u128::from(part) / u128::from(sampled.instructions.max(1));
    let (contested, timed) =
        (percent(own.contested_instructions), 100 - percent(own.skimmed_instructions));
    if contested > 0 {
        Some(format!(
            "--sample timed {contested}% of {part} exactly, because several harts were busy at once"
        ))
    } else if own.skimmed_instructions + own.windows + own.resumptions == 0 {
        Some(format!("--sample timed all of {part} exactly, because it is too short to sample"))
    } else {
        (timed >= MOSTLY && sampled.instructions >= LONG).then(|| {
            format!(
                "--sample timed {timed}% of {part} exactly, because its speed varies so much: \
                 raise sample.error to trade accuracy for time"
            )
        })
    }
}
