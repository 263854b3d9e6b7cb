//! Least squares with no negative unknown.

const SWEEPS: usize = 20_000;

/// `factors · x` should come to `value`. Its error counts in units of `scale`.
pub struct Equation {
    pub factors: Vec<f64>,
    pub value: f64,
    pub scale: f64,
}

/// By coordinate descent. An unknown that is in no equation comes out as 0.
pub fn solve(equations: &[Equation]) -> Vec<f64> {
    let mut unknowns = vec![0.0; equations.first().map_or(0, |first| first.factors.len())];
    let mut errors: Vec<f64> = equations.iter().map(|e| e.value / e.scale).collect();
    for _ in 0..SWEEPS {
        for (index, unknown) in unknowns.iter_mut().enumerate() {
            let column = || equations.iter().map(|e| e.factors[index] / e.scale);
            let norm: f64 = column().map(|factor| factor * factor).sum();
            let slope: f64 = column().zip(&errors).map(|(factor, error)| factor * error).sum();
            let step = if norm > 0.0 { (slope / norm).max(-*unknown) } else { 0.0 };
            *unknown += step;
            errors.iter_mut().zip(column()).for_each(|(error, factor)| *error -= step * factor);
        }
    }
    unknowns
}

#[cfg(test)]
mod tests {
    use super::*;

    fn solved(rows: &[([f64; 2], f64, f64)]) -> Vec<f64> {
        let equation = |&(factors, value, scale): &([f64; 2], f64, f64)| Equation {
            factors: factors.into(),
            value,
            scale,
        };
        let unknowns = solve(&rows.iter().map(equation).collect::<Vec<_>>());
        unknowns.iter().map(|unknown| (unknown * 1000.0).round() / 1000.0).collect()
    }

    #[test]
    fn it_separates_a_call_from_its_pages() {
        assert_eq!(
            solved(&[([1.0, 1.0], 530.0, 530.0), ([1.0, 32.0], 1460.0, 1460.0)]),
            [500.0, 30.0]
        );
    }

    #[test]
    fn a_cost_that_would_be_negative_is_zero() {
        assert_eq!(solved(&[([1.0, 0.0], 10.0, 1.0), ([1.0, 1.0], 6.0, 1.0)]), [8.0, 0.0]);
    }

    #[test]
    fn an_error_counts_by_its_scale() {
        assert_eq!(solved(&[([1.0, 0.0], 10.0, 1.0), ([1.0, 0.0], 20.0, 2.0)]), [12.0, 0.0]);
    }
}
