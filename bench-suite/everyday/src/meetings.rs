//! Programs whose threads wait for each other on condition variables.

use std::collections::VecDeque;
use std::time::Duration;

use lock_harness::workload::Spinner;

use crate::kit::Kit;
use crate::stage::{Figures, Stage};

#[derive(Default)]
struct Meeting {
    round: u64,
    present: usize,
    is_over: bool,
}

/// Threads meet again and again. The last to arrive notifies the rest, and holds the lock meanwhile.
pub(crate) fn barrier<K: Kit>(stage: &Stage, threads: usize, work: Spinner) -> Figures {
    let (meeting, complete): (K::Mutex<Meeting>, K::Condvar) =
        (K::new(Meeting::default()), K::Condvar::default());
    let meet = |is_running: bool| {
        let mut meeting: K::Guard<'_, Meeting> = K::lock(&meeting);
        let round: u64 = meeting.round;
        meeting.present += 1;
        if meeting.present == threads {
            *meeting = Meeting {
                round: round + 1,
                present: 0,
                is_over: !is_running,
            };
            K::notify_all(&complete);
        }
        K::wait_while(&complete, meeting, |it| it.round == round).is_over
    };
    stage.run(threads, |actor| {
        let mut is_over: bool = false;
        while !is_over {
            work.run();
            let is_running: bool = actor.is_running();
            actor.turn(|| meet(is_running), |over| is_over = *over);
        }
    })
}

/// One thread unlocks, notifies all the others, and waits until each has answered.
pub(crate) fn broadcast<K: Kit>(stage: &Stage, listeners: usize) -> Figures {
    let meeting: K::Mutex<Meeting> = K::new(Meeting::default());
    let [asked, answered]: [K::Condvar; 2] = Default::default();
    let ask = |is_over: bool| {
        let mut guard: K::Guard<'_, Meeting> = K::lock(&meeting);
        *guard = Meeting {
            round: guard.round + 1,
            present: 0,
            is_over,
        };
        drop(guard);
        K::notify_all(&asked);
        K::wait_while(&answered, K::lock(&meeting), |it| it.present < listeners);
    };
    stage.run(listeners + 1, |actor| {
        if actor.number == 0 {
            while actor.is_running() {
                actor.turn(|| ask(false), |()| ());
            }
            return ask(true);
        }
        for round in 0.. {
            let mut guard: K::Guard<'_, Meeting> =
                K::wait_while(&asked, K::lock(&meeting), |it| it.round == round);
            guard.present += 1;
            let (is_last, is_over): (bool, bool) = (guard.present == listeners, guard.is_over);
            drop(guard);
            if is_last {
                K::notify_one(&answered);
            }
            if is_over {
                return;
            }
        }
    })
}

/// Two threads take turns, each notifying the other while it holds the lock.
pub(crate) fn ping_pong<K: Kit>(stage: &Stage) -> Figures {
    let (meeting, turned): (K::Mutex<Meeting>, K::Condvar) =
        (K::new(Meeting::default()), K::Condvar::default());
    stage.run(2, |actor| {
        let (own, mut is_over): (u64, bool) = (actor.number as u64, false);
        while !is_over {
            let is_running: bool = actor.is_running();
            actor.turn(
                || K::wait_while(&turned, K::lock(&meeting), |it| it.round % 2 != own),
                |meeting| {
                    is_over = meeting.is_over;
                    meeting.is_over |= !is_running;
                    meeting.round += 1;
                    K::notify_one(&turned);
                },
            );
        }
    })
}

/// Two threads fill a short queue of 2 µs jobs, and six empty it. The waits are the producers'.
pub(crate) fn pool<K: Kit>(stage: &Stage) -> Figures {
    const PRODUCERS: usize = 2;
    const WORKERS: usize = 6;
    const CAPACITY: usize = 16;
    let job: Spinner = Spinner::lasting(2000);
    let queue: K::Mutex<VecDeque<Option<Spinner>>> = K::new(VecDeque::new());
    let [filled, emptied]: [K::Condvar; 2] = Default::default();
    let push = |job: Option<Spinner>| {
        K::wait_while(&emptied, K::lock(&queue), |it| it.len() == CAPACITY).push_back(job);
        K::notify_one(&filled);
    };
    let pop = || {
        let job: Option<Option<Spinner>> =
            K::wait_while(&filled, K::lock(&queue), VecDeque::is_empty).pop_front();
        K::notify_one(&emptied);
        job.flatten()
    };
    stage.run(PRODUCERS + WORKERS, |actor| {
        if actor.number >= PRODUCERS {
            return std::iter::from_fn(pop).for_each(Spinner::run);
        }
        while actor.is_running() {
            actor.turn(|| push(Some(job)), |()| ());
        }
        (0..WORKERS / PRODUCERS).for_each(|_| push(None));
    })
}

/// A thread waits 100 µs for a notification that never comes.
pub(crate) fn timed_wait<K: Kit>(stage: &Stage) -> Figures {
    let (mutex, never): (K::Mutex<()>, K::Condvar) = (K::new(()), K::Condvar::default());
    let wait = || K::wait_for(&never, K::lock(&mutex), Duration::from_micros(100));
    stage.run(1, |actor| {
        while actor.is_running() {
            actor.turn(wait, |()| ());
        }
    })
}
