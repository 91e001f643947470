//! One CPU's table of the lines that it may use without asking.

use std::cell::Cell;

use crate::engine::observer::Operation;
use crate::spread::spread;

const ENTRIES: usize = 8192;

/// What an entry allows, besides plain reads.
#[derive(Clone, Copy)]
pub struct Rights(usize);

impl Rights {
    pub const READ: Self = Self(1);
    pub const WRITE: Self = Self(2);
    /// No CPU has ever written the line while another held it, so no one is waiting on it.
    pub const QUIET: Self = Self(4);
    const BITS: u32 = 3;

    #[inline(always)]
    pub fn of(operation: Operation) -> Self {
        match operation {
            Operation::Load => Self::READ,
            _ => Self::WRITE,
        }
    }
}

pub struct Shortcuts {
    line_bits: u32,
    entries: [Cell<usize>; ENTRIES],
}

impl Shortcuts {
    pub(crate) fn new(line_bits: u32) -> Self {
        Self {
            line_bits,
            entries: [const { Cell::new(0) }; _],
        }
    }

    pub(crate) fn insert(&self, key: usize, may_write: bool, is_quiet: bool) {
        let write: usize = if may_write { Rights::WRITE.0 } else { 0 };
        let quiet: usize = if is_quiet { Rights::QUIET.0 } else { 0 };
        self.entries[spread::<ENTRIES>(key)]
            .set(key << Rights::BITS | Rights::READ.0 | write | quiet);
    }

    #[inline(always)]
    pub fn allow(&self, address: usize, rights: Rights) -> bool {
        self.has(address >> self.line_bits, rights)
    }

    #[inline(always)]
    pub fn line_of(&self, address: usize) -> usize {
        address >> self.line_bits
    }

    /// The bytes from `address` to the end of its line.
    #[inline(always)]
    pub fn rest_of_line(&self, address: usize) -> usize {
        (!address & ((1 << self.line_bits) - 1)) + 1
    }

    #[inline(always)]
    fn has(&self, key: usize, rights: Rights) -> bool {
        let entry: usize = self.entries[spread::<ENTRIES>(key)].get();
        entry >> Rights::BITS == key && entry & rights.0 != 0
    }

    pub(crate) fn remove(&self, key: usize) {
        if self.has(key, Rights::READ) {
            self.entries[spread::<ENTRIES>(key)].set(0);
        }
    }
}
