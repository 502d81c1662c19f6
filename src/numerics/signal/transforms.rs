//! What a Fourier transform costs in memory.

/// The most numbers that the plan of a complex transform of this length holds, and the most that its scratch does.
///
/// rustfft takes a length with a large prime factor through a convolution of up to three times that length, and holds
/// two complex tables of that size.
pub fn transform_values(length: usize) -> usize {
    let mut rest = length.max(1);
    for prime in [2, 3, 5, 7, 11] {
        while rest.is_multiple_of(prime) {
            rest /= prime;
        }
    }
    3 * length + if rest > 1 { 13 * rest } else { 0 }
}
