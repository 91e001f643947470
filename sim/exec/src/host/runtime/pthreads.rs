//! The C library's locks, semaphores and condition variables.
//!
//! The library still keeps each object's state, so recursion, error checks and real threads work. But a
//! simulated thread only ever *tries* to lock, and sleeps in simulated time until the next release.

use std::ffi::{c_int, c_uint, c_void};
use std::ptr::{self, null};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use libc::{CLOCK_REALTIME, EBUSY, ETIMEDOUT, clockid_t, timespec};
use sim_model::engine::operations::{self, Awakening};
use sim_model::time::Time;

use super::clocks::{clock_of_deadline, deadline_at};
use super::core::Core;
use super::outside::{self, ON_A_SEMAPHORE, Pace, has_a_child_ended};
use super::releases::Slot;
use super::state::ON_A_CONDITION;
use super::steps::in_library;
use super::system::answer;
use super::uses::Change;
use crate::Point;

type Object = *mut c_void;
/// The time is null for none.
type Deadline = (clockid_t, *const timespec);

const NEVER: Deadline = (CLOCK_REALTIME, null());
/// With this the library gives up where it would sleep, having first checked for errors.
const PAST: Deadline = (
    CLOCK_REALTIME,
    &timespec {
        tv_sec: -1,
        tv_nsec: 0,
    },
);

// SAFETY: these are glibc's signatures.
unsafe extern "C" {
    fn pthread_mutex_clocklock(lock: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn pthread_rwlock_clockrdlock(lock: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn pthread_rwlock_clockwrlock(lock: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn sem_clockwait(semaphore: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn pthread_cond_clockwait(
        condition: Object,
        mutex: Object,
        clock: clockid_t,
        time: *const timespec,
    ) -> c_int;
}

/// One kind of object's own functions. Each returns 0 or an error's number.
///
/// Their callers promise that the object is of that kind, and that a deadline's time is null or valid.
pub(super) trait Lock {
    const WAITING: &str;
    /// How many waiters a release can let in.
    const ADMITS: usize = 1;
    const IS_TAKEN: c_int = EBUSY;

    unsafe fn lock(object: Object, deadline: Deadline) -> c_int;

    unsafe fn unlock(object: Object) -> c_int;

    /// An error's number as the caller expects it.
    fn report(error: c_int) -> c_int {
        error
    }
}

pub(super) enum Mutex {}
pub(super) enum Reader {}
pub(super) enum Writer {}
pub(super) enum Semaphore {}

impl Lock for Mutex {
    const WAITING: &str = "waiting for a pthread mutex";

    unsafe fn lock(object: Object, (clock, time): Deadline) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match time.is_null() {
                true => libc::pthread_mutex_lock(object.cast()),
                false => pthread_mutex_clocklock(object, clock, time),
            }
        }
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { libc::pthread_mutex_unlock(object.cast()) }
    }
}

impl Lock for Writer {
    const WAITING: &str = "waiting for a pthread reader-writer lock";
    const ADMITS: usize = usize::MAX;

    unsafe fn lock(object: Object, (clock, time): Deadline) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match time.is_null() {
                true => libc::pthread_rwlock_wrlock(object.cast()),
                false => pthread_rwlock_clockwrlock(object, clock, time),
            }
        }
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { libc::pthread_rwlock_unlock(object.cast()) }
    }
}

impl Lock for Reader {
    const WAITING: &str = Writer::WAITING;

    unsafe fn lock(object: Object, (clock, time): Deadline) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match time.is_null() {
                true => libc::pthread_rwlock_rdlock(object.cast()),
                false => pthread_rwlock_clockrdlock(object, clock, time),
            }
        }
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { Writer::unlock(object) }
    }
}

fn error_of(result: c_int) -> c_int {
    // SAFETY: the calling thread's own `errno`.
    -result * unsafe { *libc::__errno_location() }
}

impl Lock for Semaphore {
    const WAITING: &str = ON_A_SEMAPHORE;
    const IS_TAKEN: c_int = libc::EAGAIN;

    unsafe fn lock(object: Object, (clock, time): Deadline) -> c_int {
        // SAFETY: the caller's promise.
        error_of(unsafe {
            match time.is_null() {
                true => libc::sem_wait(object.cast()),
                false => sem_clockwait(object, clock, time),
            }
        })
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        error_of(unsafe { libc::sem_post(object.cast()) })
    }

    fn report(error: c_int) -> c_int {
        if error != 0 {
            // SAFETY: the calling thread's own `errno`.
            unsafe { *libc::__errno_location() = error };
        }
        -error.signum()
    }
}

impl Core {
    /// Sleeps, unless the object has been released since its count was `seen`.
    ///
    /// # Safety
    ///
    /// The deadline's time is null or valid.
    unsafe fn await_release(
        &mut self,
        (address, seen): (usize, u32),
        (clock, time): Deadline,
        doing: &'static str,
    ) -> Awakening {
        let slot: &Slot = self.runtime.releases.of(address);
        slot.waiters.update(|waiters| waiters + 1);
        let awakening: Awakening = self.call(|here| {
            // SAFETY: the caller's promise.
            let deadline: Option<Time> =
                unsafe { time.as_ref() }.and_then(|time| deadline_at(clock, time));
            // A release by a real thread or a child may go unannounced, so it looks again now and then.
            let looks: bool =
                outside::may_sleep() || (doing == ON_A_SEMAPHORE && has_a_child_ended().is_some());
            let next_look: Option<Time> = looks.then(outside::next_look);
            let (until, pace): (Option<Time>, Pace) =
                (deadline.into_iter().chain(next_look).min(), Pace::start());
            let has_changed = || slot.count.get() != seen;
            let awakening: Awakening = here.block(doing, address, || {
                operations::sleep_on_futex(address, until, has_changed)
            });
            if awakening != Awakening::TimedOut {
                return awakening;
            }
            here.runtime.follow_timeout(&pace);
            if until == deadline {
                awakening
            } else {
                Awakening::Changed
            }
        });
        slot.waiters.update(|waiters| waiters - 1);
        awakening
    }

    fn note_attempt(&mut self, object: Object, error: c_int) {
        match error {
            0 => self.note_modify(object.addr(), Change::LOCK),
            _ => {
                self.note_vain_try(object.addr());
                self.note_look(object.addr(), 0, false);
            }
        }
    }

    fn releases_of(&self, object: Object) -> (usize, u32) {
        let slot: &Slot = self.runtime.releases.of(object.addr());
        (object.addr(), slot.count.get())
    }

    fn wake_waiters(&mut self, address: usize, most: usize) {
        let slot: &Slot = self.runtime.releases.of(address);
        slot.count.update(|count| count.wrapping_add(1));
        if slot.waiters.get() != 0 {
            self.call(|here| {
                here.note_waking(address);
                operations::wake(address, most)
            });
        }
    }
}

/// Runs `release`, which may let so many waiters for `object` go on.
fn releasing(object: Object, most: usize, release: impl Fn() -> c_int) -> c_int {
    let simulate = |core: &mut Core| {
        core.modify_in_place(object.addr());
        let result: c_int = release();
        core.note_modify(object.addr(), Change::UNLOCK);
        core.wake_waiters(object.addr(), most);
        core.point(Point::AfterAtomic, 0);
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
    let simulate = |core: &mut Core| unsafe {
        loop {
            core.modify_in_place(object.addr());
            let seen: (usize, u32) = core.releases_of(object);
            let error: c_int = L::lock(object, PAST);
            core.note_attempt(object, error);
            if error != ETIMEDOUT
                || core.await_release(seen, (clock, time), L::WAITING) == Awakening::TimedOut
            {
                core.point(Point::AfterAtomic, 0);
                break error;
            }
        }
    };
    // SAFETY: the program's own call.
    L::report(in_library(simulate).unwrap_or_else(|| unsafe { L::lock(object, (clock, time)) }))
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
    in_library(|core| core.modify_in_place(object.addr()));
    // SAFETY: the program's own call.
    let error: c_int = unsafe { L::lock(object, PAST) };
    in_library(|core| core.note_attempt(object, error));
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
    in_library(|core| core.modify_in_place(object.addr()));
    // SAFETY: the program's own call.
    unsafe { libc::pthread_spin_trylock(object.cast()) }
}

pub(super) unsafe extern "C" fn spin_lock(object: Object) -> c_int {
    // SAFETY: the program's own call.
    while unsafe { spin_try_lock(object) } != 0 {
        in_library(|core| core.call(|_| operations::pause(1))).unwrap_or_else(std::hint::spin_loop);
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
    let Some(seen) = in_library(|core| {
        core.modify_in_place(condition.addr());
        let (address, count): (usize, u32) = core.releases_of(condition);
        // Its own release of the mutex must not pass for a signal.
        let [own, other]: [&Slot; 2] =
            [condition, mutex].map(|it| core.runtime.releases.of(it.addr()));
        (address, count.wrapping_add(ptr::eq(own, other).into()))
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
        let awakening: Option<Awakening> =
            in_library(|core| core.await_release(seen, deadline, ON_A_CONDITION));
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
        wait_until(
            condition,
            mutex,
            (clock_of_deadline(&*time), time),
            natively,
        )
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
        wait_until(condition, mutex, (clock, time), natively)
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
        in_library(|core| {
            while is(IN_PROGRESS) {
                let seen: (usize, u32) = core.releases_of(control.cast());
                core.await_release(seen, NEVER, "waiting in pthread_once");
            }
        });
        let result: c_int = libc::pthread_once(control, run);
        if !was_done {
            releasing(control.cast(), usize::MAX, || 0);
        }
        result
    }
}

/// The library's barrier cannot be tried, so this one takes its place.
pub(super) struct Barrier {
    threads: u32,
    arrived: AtomicU32,
    round: AtomicU32,
    /// The threads that have yet to look at it for the last time.
    inside: AtomicU32,
}

pub(super) unsafe extern "C" fn make_barrier(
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

pub(super) unsafe extern "C" fn end_barrier(barrier: &Barrier) -> c_int {
    // Acquire: pairs with the Release as each thread leaves.
    while barrier.inside.load(Acquire) != 0 {
        // SAFETY: the call takes nothing.
        unsafe { answer(libc::SYS_sched_yield, [0; _]) };
    }
    0
}

pub(super) unsafe extern "C" fn meet(barrier: &Barrier) -> c_int {
    let word: usize = ptr::from_ref(&barrier.round).expose_provenance();
    // SAFETY: the word is a futex, and the call has no timeout.
    let futex = |operation: c_int, value: u32| unsafe {
        answer(
            libc::SYS_futex,
            [word, operation as usize, value as usize, 0, 0, 0],
        )
    };
    in_library(|core| core.modify_in_place(word));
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
    // Release: pairs with the Acquire in `end_barrier`.
    barrier.inside.fetch_sub(1, Release);
    if is_last {
        libc::PTHREAD_BARRIER_SERIAL_THREAD
    } else {
        0
    }
}
