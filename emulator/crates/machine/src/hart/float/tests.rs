//! Holds the host's fast paths against the software ones. The random instruction streams in
//! `tests/` hold both against Spike.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::soft::Operation;
use super::*;

/// Exponents at both ends and around 1, with significands whose products are often exact.
fn edge<F: Format>() -> impl Strategy<Value = u64> {
    let (top, precision) = (F::INFINITY / F::MIN_NORMAL, u64::from(F::PRECISION));
    let exponent =
        prop_oneof![0..2u64, 0..3 * precision, top / 2 - 2..top / 2 + 3, top - 2..=top, 0..=top];
    (any::<bool>(), exponent, any::<u64>(), 0..=precision, any::<bool>()).prop_map(
        |(negative, exponent, bits, zeros, inverted)| {
            let fraction =
                (if inverted { !(bits << zeros) } else { bits << zeros }) % F::MIN_NORMAL;
            (u64::from(negative) * F::SIGN) | (exponent * F::MIN_NORMAL) | fraction
        },
    )
}

fn agree<F: Format>([a, b, c]: [u64; 3]) {
    let (x, y, mode) = (F::boxed(a), F::boxed(b), Rounding::NearestEven);
    let cancelling = F::unbox(mul::<F>(x, y, mode, &mut 0)) ^ F::SIGN;
    for before in [0, INEXACT] {
        let check = |fast: &dyn Fn(&mut u8) -> u64, slow: &dyn Fn(&mut u8) -> u64| {
            let (mut fast_flags, mut slow_flags) = (before, before);
            let results = (fast(&mut fast_flags), F::boxed(slow(&mut slow_flags)));
            assert_eq!((results.0, fast_flags), (results.1, slow_flags));
        };
        let slow = |operation, c| {
            move |flags: &mut u8| soft::compute::<F>(operation, a, b, c, mode, flags)
        };
        check(&|flags| add::<F>(x, y, mode, flags), &slow(Operation::Add, 0));
        check(&|flags| sub::<F>(x, y, mode, flags), &slow(Operation::Sub, 0));
        check(&|flags| mul::<F>(x, y, mode, flags), &slow(Operation::Mul, 0));
        check(&|flags| div::<F>(x, y, mode, flags), &slow(Operation::Div, 0));
        check(&|flags| sqrt::<F>(x, mode, flags), &|flags| soft::sqrt::<F>(a, mode, flags));
        for c in [c, cancelling] {
            check(
                &|flags| mul_add::<F>(x, y, F::boxed(c), mode, flags),
                &slow(Operation::MulAdd, c),
            );
        }
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 50_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn singles_agree(operands in prop::array::uniform3(edge::<Single>())) {
        agree::<Single>(operands);
    }

    #[test]
    fn doubles_agree(operands in prop::array::uniform3(edge::<Double>())) {
        agree::<Double>(operands);
    }
}
