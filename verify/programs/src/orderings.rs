//! Programs with undefined behaviour or too weak an ordering, each with its fix. A line with a program's name
//! in its comment is one that the report has to name.

use std::cell::UnsafeCell;
use std::hint::{black_box, spin_loop};
use std::io::{Read, Write};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};
use std::thread;

use crate::races::Race;

pub(crate) const ALL: &[(&str, Race)] = &[
    ("relaxed-lock", relaxed_lock),
    ("misplaced-fence", misplaced_fence),
    ("broken-sequence", broken_sequence),
    ("unordered-drop", unordered_drop),
    ("use-after-free", use_after_free),
    ("double-free", double_free),
    ("store-buffering", store_buffering),
    ("stale-message", stale_message),
];

/// These are right, though each can look like a race.
pub(crate) const SOUND: &[(&str, fn())] = &[
    ("guarded-read", guarded_read),
    ("seqlock", seqlock),
    ("greatest", greatest),
    ("ordered-by-a-pipe", ordered_by_a_pipe),
    ("seen-after-a-sleep", seen_after_a_sleep),
    ("panic-among-starts", panic_among_starts),
];

#[derive(Default)]
pub(crate) struct Shared {
    flag: AtomicBool,
    data: UnsafeCell<u64>,
}

// SAFETY: that is for each program to see to, and the planted ones do not.
unsafe impl Sync for Shared {}

impl Shared {
    pub(crate) fn add_one(&self) -> u64 {
        // SAFETY: as above.
        let data: &mut u64 = unsafe { &mut *black_box(self.data.get()) };
        *data += 1;
        *data
    }
}

pub(crate) fn both<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    thread::scope(|scope| {
        let (a, b) = (scope.spawn(a), scope.spawn(b));
        (a.join().unwrap(), b.join().unwrap())
    })
}

fn if_fixed(is_fixed: bool, ordering: Ordering) -> Ordering {
    if is_fixed { ordering } else { Relaxed }
}

fn relaxed_lock(is_fixed: bool) {
    let shared: Shared = Shared::default();
    let add = || {
        while shared.flag.swap(true, Acquire) {
            spin_loop();
        }
        shared.add_one();
        shared.flag.store(false, if_fixed(is_fixed, Release)); // relaxed-lock
    };
    both(add, add);
}

fn misplaced_fence(is_fixed: bool) {
    let shared: Shared = Shared::default();
    let receive = || {
        fence(Acquire);
        let is_there: bool = shared.flag.load(Relaxed); // misplaced-fence
        is_fixed.then(|| fence(Acquire));
        is_there.then(|| shared.add_one())
    };
    both(
        || (shared.add_one(), shared.flag.store(true, Release)),
        receive,
    );
}

/// A store does not pass on what it overwrites, though x86 makes a `SeqCst` one by a swap.
fn broken_sequence(is_fixed: bool) {
    let (shared, step): (Shared, AtomicU64) = Default::default();
    let relay = || {
        let seen: u64 = step.load(Relaxed); // broken-sequence
        match (seen, is_fixed) {
            (1, true) => _ = step.swap(2, Relaxed),
            (1, false) => step.store(2, SeqCst),
            _ => {}
        }
    };
    let receive = || (step.load(Acquire) == 2).then(|| shared.add_one());
    both(
        || (shared.add_one(), step.store(1, Release)),
        || both(relay, receive),
    );
}

fn unordered_drop(is_fixed: bool) {
    let block: AtomicPtr<u64> = AtomicPtr::new(Box::into_raw(Box::new(7)));
    let owners: AtomicU64 = AtomicU64::new(2);
    // SAFETY: the last owner frees it.
    let own = || unsafe {
        black_box(*block.load(Relaxed));
        let others: u64 = owners.fetch_sub(1, if is_fixed { AcqRel } else { Release }) - 1; // unordered-drop
        (others == 0).then(|| drop(Box::from_raw(block.load(Relaxed))))
    };
    both(own, own);
}

fn use_after_free(is_fixed: bool) {
    let block: Box<[u64; 8]> = Box::new([5; 8]); // use-after-free
    let address: AtomicPtr<[u64; 8]> = AtomicPtr::new(std::ptr::from_ref(&*block).cast_mut());
    let kept: Option<Box<[u64; 8]>> = thread::spawn(move || is_fixed.then_some(block))
        .join()
        .unwrap();
    // SAFETY: only with the fix.
    black_box(unsafe { (*black_box(address.load(Relaxed)))[4] });
    drop(kept);
}

fn double_free(is_fixed: bool) {
    let slot: AtomicPtr<u64> = AtomicPtr::new(Box::into_raw(Box::new(7)));
    let take = || {
        let block: *mut u64 = match is_fixed {
            true => slot.swap(std::ptr::null_mut(), SeqCst),
            false => (slot.load(SeqCst), slot.store(std::ptr::null_mut(), SeqCst)).0,
        };
        // SAFETY: only with the fix.
        (!block.is_null()).then(|| drop(unsafe { Box::from_raw(block) })); // double-free
    };
    both(take, take);
}

fn store_buffering(is_fixed: bool) {
    let flags: [AtomicBool; 2] = Default::default();
    let side = |own: usize| {
        flags[own].store(true, Release);
        is_fixed.then(|| fence(SeqCst));
        let other: bool = flags[1 - own].load(Acquire); // store-buffering
        black_box(other)
    };
    assert_ne!(both(|| side(0), || side(1)), (false, false));
}

fn stale_message(is_fixed: bool) {
    let (message, is_sent): (AtomicU64, AtomicBool) = Default::default();
    let send = || {
        (
            message.store(7, Relaxed),
            is_sent.store(true, if_fixed(is_fixed, Release)),
        )
    };
    let receive = || {
        if is_sent.load(Acquire) {
            assert_eq!(message.load(Relaxed), 7); // stale-message
        }
    };
    both(send, receive);
}

fn guarded_read() {
    #[inline(never)]
    fn peek(shared: &Shared) -> u64 {
        if shared.flag.load(Acquire) {
            // SAFETY: the flag is set after the write.
            unsafe { *shared.data.get() }
        } else {
            0
        }
    }
    let shared: Shared = Shared::default();
    both(
        || black_box(peek(black_box(&shared))),
        || (shared.add_one(), shared.flag.store(true, Release)),
    );
}

fn seqlock() {
    let cell: crossbeam_utils::atomic::AtomicCell<[u64; 3]> = Default::default();
    let (_, [a, b, c]): ((), [u64; 3]) = both(|| cell.store([1; 3]), || cell.load());
    assert!(a == b && b == c);
}

fn greatest() {
    let greatest: AtomicU64 = AtomicU64::new(0);
    both(
        || (greatest.fetch_max(3, Relaxed), greatest.load(Relaxed)),
        || greatest.fetch_max(5, Relaxed),
    );
    assert_eq!(greatest.into_inner(), 5);
}

fn ordered_by_a_pipe() {
    let (shared, (mut reader, mut writer)) = (Shared::default(), std::io::pipe().unwrap());
    let send = || (shared.add_one(), writer.write_all(&[0]).unwrap());
    assert_eq!(
        both(send, || (
            reader.read_exact(&mut [0]).unwrap(),
            shared.add_one()
        ))
        .1
        .1,
        2
    );
}

fn seen_after_a_sleep() {
    let flag: AtomicBool = AtomicBool::new(false);
    let look = || {
        (
            thread::sleep(std::time::Duration::from_secs(1)),
            flag.load(Relaxed),
        )
            .1
    };
    assert!(both(|| flag.store(true, Relaxed), look).1);
}

fn panic_among_starts() {
    let count: std::sync::Mutex<u64> = std::sync::Mutex::new(0);
    thread::scope(|scope| {
        scope.spawn(|| std::panic::catch_unwind(|| panic!("meant")).unwrap_err());
        (0..3).for_each(|_| _ = scope.spawn(|| *count.lock().unwrap() += 1));
    });
}
