//! The C library's locks, semaphores and condition variables.
//!
//! The library still keeps each object's state, so recursion, error checks and real threads work. But a
//! simulated thread only ever *tries* to lock, and sleeps in simulated time until the next release.

use std::ffi::c_int;
use std::ptr::null;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use libc::{CLOCK_REALTIME, ETIMEDOUT, clockid_t, timespec};
use sim_model::engine::operations::{self, Awakening};

use super::c_locks::{Lock, Mutex, Object, pthread_cond_clockwait};
use crate::Point;
use crate::host::runtime::drivers::{Current, ThreadDriver, in_kernel, in_library, with_current};
use crate::host::runtime::events::{Atomic, AtomicOperation, Event};
use crate::host::runtime::kernel::{Deadline, Slot, clock_of_deadline, outside};
use crate::host::runtime::process::Reason;

const NEVER: Deadline = Deadline {
    clock: CLOCK_REALTIME,
    time: null(),
};
/// With this the library gives up where it would sleep, having first checked for errors.
const PAST: Deadline = Deadline {
    clock: CLOCK_REALTIME,
    time: &timespec {
        tv_sec: -1,
        tv_nsec: 0,
    },
};

/// To observers an object is a word that is 1 while it is taken.
fn on_word(object: Object, operation: AtomicOperation, operand: u64, ordering: Ordering) -> Atomic {
    Atomic {
        operation,
        address: object.addr(),
        bytes: size_of::<c_int>(),
        operand,
        ordering,
        failure_ordering: Relaxed,
    }
}

fn note_attempt(current: &mut Current, object: Object, error: c_int) {
    let take: AtomicOperation = AtomicOperation::CompareExchange { expected: 0 };
    let lock: Atomic = on_word(object, take, 1, Acquire);
    current.end_unseen_atomic(lock, (error != 0).into());
}

/// Comes before an update of the object at `address` that both acquires and releases.
pub(super) fn synchronise(address: usize) {
    in_library(|current| {
        current.begin_unseen_atomic(address);
        current.context().observe(Event::Synchronise { address });
    });
}

/// Runs `release`, which may let so many waiters for `object` go on.
fn releasing(object: Object, most: usize, release: impl Fn() -> c_int) -> c_int {
    let simulate = |current: &mut Current| {
        current.begin_unseen_atomic(object.addr());
        let result: c_int = release();
        current.end_unseen_atomic(on_word(object, AtomicOperation::Swap, 0, Release), 1);
        if current.context().releases_of(object.addr()).add() {
            current.call(|context| {
                context.note_waking(object.addr());
                operations::wake(object.addr(), most)
            });
        }
        current.preemption_point(Point::AfterAtomic);
        result
    };
    in_library(simulate).unwrap_or_else(|| {
        let result: c_int = release();
        outside::note_wake();
        result
    })
}

pub(super) unsafe extern "C" fn clock_lock<L: Lock>(
    object: Object,
    clock: clockid_t,
    time: *const timespec,
) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    let simulate = |current: &mut Current| unsafe {
        loop {
            current.begin_unseen_atomic(object.addr());
            let seen: u32 = current.context().releases_of(object.addr()).count();
            let error: c_int = L::lock(object, PAST);
            note_attempt(current, object, error);
            if error != ETIMEDOUT
                || current.call(|context| {
                    context.await_release(object.addr(), seen, Deadline { clock, time }, L::REASON)
                }) == Awakening::TimedOut
            {
                current.preemption_point(Point::AfterAtomic);
                break error;
            }
        }
    };
    // SAFETY: the program's own call.
    L::report(
        in_library(simulate)
            .unwrap_or_else(|| unsafe { L::lock(object, Deadline { clock, time }) }),
    )
}

pub(super) unsafe extern "C" fn timed_lock<L: Lock>(
    object: Object,
    time: *const timespec,
) -> c_int {
    // SAFETY: the program's own call.
    unsafe { clock_lock::<L>(object, CLOCK_REALTIME, time) }
}

pub(super) unsafe extern "C" fn lock<L: Lock>(object: Object) -> c_int {
    // SAFETY: the program's own call.
    unsafe { timed_lock::<L>(object, null()) }
}

pub(super) unsafe extern "C" fn try_lock<L: Lock>(object: Object) -> c_int {
    in_library(|current| current.begin_unseen_atomic(object.addr()));
    // SAFETY: the program's own call.
    let error: c_int = unsafe { L::lock(object, PAST) };
    in_library(|current| note_attempt(current, object, error));
    L::report(match error {
        ETIMEDOUT | libc::EDEADLK => L::IS_TAKEN,
        error => error,
    })
}

pub(super) unsafe extern "C" fn unlock<L: Lock>(object: Object) -> c_int {
    // SAFETY: the program's own call.
    L::report(releasing(object, L::ADMITS, || unsafe {
        L::unlock(object)
    }))
}

pub(super) unsafe extern "C" fn spin_try_lock(object: Object) -> c_int {
    synchronise(object.addr());
    // SAFETY: the program's own call.
    unsafe { libc::pthread_spin_trylock(object.cast()) }
}

pub(super) unsafe extern "C" fn spin_unlock(object: Object) -> c_int {
    synchronise(object.addr());
    // SAFETY: the program's own call.
    unsafe { libc::pthread_spin_unlock(object.cast()) }
}

pub(super) unsafe extern "C" fn spin_lock(object: Object) -> c_int {
    // SAFETY: the program's own call.
    while unsafe { spin_try_lock(object) } != 0 {
        in_kernel(|_| operations::pause(1)).unwrap_or_else(std::hint::spin_loop);
    }
    0
}

/// `natively` is the program's call, for a thread that is not simulated.
unsafe fn wait_until(
    condition: Object,
    mutex: Object,
    deadline: Deadline,
    natively: impl FnOnce() -> c_int,
) -> c_int {
    let Some(seen) = in_library(|current| {
        current.begin_unseen_atomic(condition.addr());
        // Its own release of the mutex must not pass for a signal.
        let [own, other]: [&Slot; 2] =
            [condition, mutex].map(|it| current.context().releases_of(it.addr()));
        own.count().wrapping_add(std::ptr::eq(own, other).into())
    }) else {
        // The library unlocks the mutex unseen.
        outside::note_sleep();
        outside::note_wake();
        return natively();
    };
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        if let error @ 1.. = unlock::<Mutex>(mutex) {
            return error;
        }
        let awakening: Option<Awakening> = in_kernel(|context| {
            context.await_release(condition.addr(), seen, deadline, Reason::Condition)
        });
        match lock::<Mutex>(mutex) {
            0 if awakening == Some(Awakening::TimedOut) => ETIMEDOUT,
            error => error,
        }
    }
}

pub(super) unsafe extern "C" fn wait(condition: Object, mutex: Object) -> c_int {
    // SAFETY: the program's own call.
    unsafe {
        let natively = || libc::pthread_cond_wait(condition.cast(), mutex.cast());
        wait_until(condition, mutex, NEVER, natively)
    }
}

pub(super) unsafe extern "C" fn timed_wait(
    condition: Object,
    mutex: Object,
    time: *const timespec,
) -> c_int {
    // SAFETY: the program's own call.
    unsafe {
        let natively = || libc::pthread_cond_timedwait(condition.cast(), mutex.cast(), time);
        let clock: clockid_t = clock_of_deadline(&*time);
        wait_until(condition, mutex, Deadline { clock, time }, natively)
    }
}

pub(super) unsafe extern "C" fn clock_wait(
    condition: Object,
    mutex: Object,
    clock: clockid_t,
    time: *const timespec,
) -> c_int {
    // SAFETY: the program's own call.
    unsafe {
        let natively = || pthread_cond_clockwait(condition, mutex, clock, time);
        wait_until(condition, mutex, Deadline { clock, time }, natively)
    }
}

pub(super) unsafe extern "C" fn notify<const MOST: usize>(condition: Object) -> c_int {
    // SAFETY: the program's own call, which may wake more waiters than it must.
    releasing(condition, MOST, || unsafe {
        libc::pthread_cond_broadcast(condition.cast())
    })
}

pub(super) unsafe extern "C" fn once(control: *mut c_int, run: extern "C" fn()) -> c_int {
    /// glibc's bits.
    const IN_PROGRESS: u32 = 1;
    const DONE: u32 = 2;
    // SAFETY: the program's own call, and the library uses the word only atomically.
    unsafe {
        // Relaxed, since the library's own call orders what follows.
        let is = |bit: u32| AtomicU32::from_ptr(control.cast()).load(Relaxed) & bit != 0;
        let was_done: bool = is(DONE);
        in_library(|current| {
            while is(IN_PROGRESS) {
                let seen: u32 = current.context().releases_of(control.addr()).count();
                current.call(|context| {
                    context.await_release(control.addr(), seen, NEVER, Reason::Once)
                });
            }
        });
        let result: c_int = libc::pthread_once(control, run);
        let address: usize = control.addr();
        with_current(|current| current.context().observe(Event::Synchronise { address }));
        if !was_done {
            releasing(control.cast(), usize::MAX, || 0);
        }
        result
    }
}
