//! The C library's barrier cannot be tried, so this one takes its place.

use std::ffi::{c_int, c_uint};
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::pthreads::synchronise;
use super::system_calls::answer;

pub(super) struct Barrier {
    threads: u32,
    arrived: AtomicU32,
    round: AtomicU32,
    /// The threads that have yet to look at it for the last time.
    inside: AtomicU32,
}

pub(super) unsafe extern "C" fn barrier_init(
    barrier: *mut Barrier,
    _: usize,
    threads: c_uint,
) -> c_int {
    let [arrived, round, inside]: [AtomicU32; 3] = Default::default();
    // SAFETY: a `pthread_barrier_t` is larger.
    unsafe {
        barrier.write(Barrier {
            threads,
            arrived,
            round,
            inside,
        })
    };
    if threads == 0 { libc::EINVAL } else { 0 }
}

pub(super) unsafe extern "C" fn barrier_destroy(barrier: &Barrier) -> c_int {
    // Acquire: pairs with the Release as each thread leaves.
    while barrier.inside.load(Acquire) != 0 {
        // SAFETY: the call takes nothing.
        unsafe { answer(libc::SYS_sched_yield, []) };
    }
    0
}

pub(super) unsafe extern "C" fn barrier_wait(barrier: &Barrier) -> c_int {
    let word: usize = ptr::from_ref(&barrier.round).expose_provenance();
    // SAFETY: the word is a futex, and the call has no timeout.
    let futex = |operation: c_int, value: u32| unsafe {
        answer(libc::SYS_futex, [word, operation as usize, value as usize])
    };
    synchronise(word);
    barrier.inside.fetch_add(1, Relaxed);
    let round: u32 = barrier.round.load(Relaxed);
    // AcqRel: each arrival pairs with the next, so the last sees what all have done.
    let is_last: bool = barrier.arrived.fetch_add(1, AcqRel) + 1 == barrier.threads;
    if is_last {
        barrier.arrived.store(0, Relaxed);
        // Release: pairs with the Acquire below.
        barrier.round.store(round.wrapping_add(1), Release);
        futex(libc::FUTEX_WAKE, i32::MAX.cast_unsigned());
    }
    while barrier.round.load(Acquire) == round {
        futex(libc::FUTEX_WAIT, round);
    }
    synchronise(word);
    // Release: pairs with the Acquire in `barrier_destroy`.
    barrier.inside.fetch_sub(1, Release);
    if is_last {
        libc::PTHREAD_BARRIER_SERIAL_THREAD
    } else {
        0
    }
}
