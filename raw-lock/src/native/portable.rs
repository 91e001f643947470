//! Sleeping where there is neither a futex nor `WaitOnAddress`. `--cfg raw_lock_portable` selects it on Linux too.

use core::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot_core::{DEFAULT_PARK_TOKEN, DEFAULT_UNPARK_TOKEN};

use crate::Hardware;

/// A late wake may name memory that now holds a `parking_lot` lock, whose waiters would take it
/// for a hand-off. So all keys are addresses in this table, which is ours for good.
static KEYS: [u8; 4093] = [1; _];

fn key(address: usize) -> usize {
    core::ptr::from_ref(&KEYS[address % KEYS.len()]).addr()
}

pub(super) fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
    // The check runs under the queue lock that `wake` takes, which orders it.
    let unchanged = || cell.load(Relaxed) == expected;
    // SAFETY: the key is ours, and the callbacks neither panic nor park.
    unsafe {
        parking_lot_core::park(
            key(cell.address()),
            unchanged,
            || (),
            |_, _| (),
            DEFAULT_PARK_TOKEN,
            deadline,
        );
    }
}

pub(super) fn wake(address: usize) {
    // SAFETY: the key is ours.
    unsafe { parking_lot_core::unpark_all(key(address), DEFAULT_UNPARK_TOKEN) };
}
