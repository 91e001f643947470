//! Programs in which only one thread's delays matter.

use std::sync::Barrier;
use std::thread::sleep;
use std::time::{Duration, Instant};

use lock_harness::workload::Spinner;

use crate::kit::Kit;
use crate::stage::{Figures, Stage};

/// A process's first wait, of 6 ms: the time from the unlock until the waiter has the lock.
pub(crate) fn first_wait<K: Kit>(stage: &Stage) -> Figures {
    let (unlocked, held): (K::Mutex<Instant>, Barrier) = (K::new(Instant::now()), Barrier::new(2));
    stage.run(2, |actor| {
        if actor.number == 0 {
            let mut unlocked: K::Guard<'_, Instant> = K::lock(&unlocked);
            held.wait();
            sleep(Duration::from_millis(6));
            *unlocked = Instant::now();
        } else {
            held.wait();
            actor.waited(K::lock(&unlocked).elapsed());
        }
    })
}

/// Tries for 100 µs at a lock that stays held.
pub(crate) fn timeout<K: Kit>(stage: &Stage) -> Figures {
    let mutex: K::Mutex<()> = K::new(());
    let _held: K::Guard<'_, ()> = K::lock(&mutex);
    let attempt = || K::try_lock_for(&mutex, Duration::from_micros(100));
    stage.run(1, |actor| {
        while actor.is_running() {
            actor.turn(attempt, |guard| assert!(guard.is_none()));
        }
    })
}

/// A real-time thread locks every 500 µs, among three that hold for 2 µs and work 2 µs outside.
pub(crate) fn real_time<K: Kit>(stage: &Stage) -> Figures {
    let (mutex, work): (K::Mutex<()>, Spinner) = (K::new(()), Spinner::lasting(2000));
    stage.run(4, |actor| {
        if actor.number == 0 && !become_real_time() {
            eprintln!("this process may not use SCHED_RR");
            std::process::exit(crate::NOT_PERMITTED.into());
        }
        while actor.is_running() {
            if actor.number == 0 {
                sleep(Duration::from_micros(500));
                actor.turn(|| K::lock(&mutex), |_| work.run());
            } else {
                let guard: K::Guard<'_, ()> = K::lock(&mutex);
                work.run();
                drop(guard);
                work.run();
            }
        }
    })
}

#[cfg(target_os = "linux")]
fn become_real_time() -> bool {
    // SAFETY: the structure holds only integers, and the call only reads it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = 1;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_RR, &parameters) == 0
    }
}

#[cfg(not(target_os = "linux"))]
fn become_real_time() -> bool {
    false
}
