//! The exponential without branches or calls, so that a `vectorized` loop can take eight at once.

use std::f64::consts::{LN_2, LOG2_E};

/// exp(−x) for x ≥ 0, to about x units in the last place. It is zero past `most`, which is at most 700.
#[inline(always)]
pub fn decay(x: f64, most: f64) -> f64 {
    // Adding this rounds to a whole number, and leaves that number in the lowest bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    const TAYLOR: [f64; 13] = {
        let (mut terms, mut power) = ([1.0; 13], 1);
        while power < terms.len() {
            terms[power] = terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    let rounded = ROUNDER - x * LOG2_E;
    let rest = -x - (rounded - ROUNDER) * LN_2;
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let value = polynomial(&TAYLOR, rest) * power_of_two;
    if x > most { 0.0 } else { value }
}

/// The even and odd powers are summed apart, which halves the wait for each step.
#[inline(always)]
fn polynomial<const TERMS: usize>(coefficients: &[f64; TERMS], x: f64) -> f64 {
    let mut sums = [0.0; 2];
    for power in (0..TERMS).rev() {
        sums[power % 2] = sums[power % 2] * (x * x) + coefficients[power];
    }
    sums[0] + x * sums[1]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_matches_the_library_and_ends_in_zero() {
        for x in (0..70_000).map(|step| 0.00999 * f64::from(step)) {
            assert!((decay(x, 700.0) / (-x).exp() - 1.0).abs() < (3.0 + x) * f64::EPSILON, "at {x}");
        }
        assert_eq!([30.1, 1e9, f64::INFINITY].map(|x| decay(x, 30.0)), [0.0; 3]);
    }
}
