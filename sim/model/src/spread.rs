//! Where a line goes in a table with one way.

/// Neighbouring lines never collide, and arrays that lie a power of two apart seldom do.
#[inline(always)]
pub(crate) fn spread<const ENTRIES: usize>(line: usize) -> usize {
    const GOLDEN_RATIO: usize = 0x9E37_79B9;
    line.wrapping_add((line / ENTRIES).wrapping_mul(GOLDEN_RATIO) >> 16) % ENTRIES
}
