//! The one order in which pairs of things are listed.

/// Every i < j below `count`, in order.
pub fn pairs(count: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..count).flat_map(move |i| (i + 1..count).map(move |j| [i, j]))
}

/// The length of [`pairs`].
pub fn pair_count(count: usize) -> usize {
    count * count.saturating_sub(1) / 2
}

/// The place of two different things in [`pairs`].
pub fn pair_index(count: usize, i: usize, j: usize) -> usize {
    let (first, second) = (i.min(j), i.max(j));
    first * (2 * count - first - 1) / 2 + second - first - 1
}
