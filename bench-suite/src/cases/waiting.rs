//! Cases about the waiter, not about throughput.

use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;
use lock_harness::workload::{Spinner, Subject};

use super::{Sample, Setting, Tally, counter, histogram, repeat};
use crate::team::{Clock, Outcome, Phase, Team};

const BETWEEN_VISITS: Duration = Duration::from_micros(100);

pub(crate) fn beside_hog<S: Subject + Sync>(setting: &Setting) -> Result<Sample> {
    let mutex: CachePadded<S> = S::new().into();
    let hold: Spinner = Spinner::lasting(setting.workload.inside_ns);
    let body = |thread: usize, clock: &Clock| {
        let mut local: S::Local = S::local();
        if thread == 0 {
            return repeat(clock, || {
                mutex.with(&mut local, |count| {
                    *count += 1;
                    hold.run();
                });
            });
        }
        let mut waits: Histogram<u64> = histogram();
        let tally: Tally = repeat(clock, || {
            thread::sleep(BETWEEN_VISITS);
            let (timed, asked): (bool, Instant) = (clock.is(Phase::Timed), Instant::now());
            let mut waited: Duration = Duration::ZERO;
            mutex.with(&mut local, |count| {
                waited = asked.elapsed();
                *count += 1;
            });
            if timed {
                waits.saturating_record(waited.as_nanos() as u64);
            }
        });
        Tally {
            waits: Some(waits),
            ..tally
        }
    };
    let outcome: Outcome<Tally> = setting.team().run(&body, &|| ())?;
    Sample::checked(outcome, counter(&*mutex))
}

/// The sample's CPU time is all the waiters', from before they ask for the lock.
pub(crate) fn blocked<S: Subject + Sync>(setting: &Setting) -> Result<Sample> {
    let mutex: CachePadded<S> = S::new().into();
    let (held, over): (OnceLock<()>, OnceLock<()>) = Default::default();
    let body = |thread: usize, clock: &Clock| {
        if thread != 0 {
            held.wait();
            while clock.is(Phase::WarmUp) {
                thread::yield_now();
            }
        }
        mutex.with(&mut S::local(), |count| {
            *count += 1;
            held.get_or_init(|| ());
            over.wait();
        });
        Tally {
            timed: 1,
            total: 1,
            waits: None,
        }
    };
    let team: Team = Team {
        warm_up: Duration::ZERO,
        ..setting.team()
    };
    let outcome: Outcome<Tally> = team.run(&body, &|| *over.get_or_init(|| ()))?;
    Sample::checked(outcome, counter(&*mutex))
}
