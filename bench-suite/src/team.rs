//! Runs a team of real threads through a warm-up and a timed stretch.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{RwLock, RwLockWriteGuard};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use cpu_time::ProcessTime;
use crossbeam_utils::CachePadded;

use crate::host::{self, CPUS};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    WarmUp,
    Timed,
    Over,
}

/// Tells the threads which phase it is. Relaxed, since it guards no data.
#[derive(Default)]
pub(crate) struct Clock(CachePadded<AtomicU8>);

impl Clock {
    #[inline(always)]
    pub(crate) fn is(&self, phase: Phase) -> bool {
        self.0.load(Relaxed) == phase as u8
    }

    fn set(&self, phase: Phase) {
        self.0.store(phase as u8, Relaxed);
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Team {
    pub(crate) threads: usize,
    pub(crate) one_cpu: bool,
    pub(crate) warm_up: Duration,
    /// `None` waits for the threads to end by themselves.
    pub(crate) timed: Option<Duration>,
}

pub(crate) struct Outcome<T> {
    pub(crate) results: Vec<T>,
    pub(crate) elapsed: Duration,
    pub(crate) cpu: Duration,
}

impl Team {
    /// Runs `body(thread, clock)` on each thread, and `release` once the time is over.
    pub(crate) fn run<T: Send>(
        self,
        body: &(dyn Fn(usize, &Clock) -> T + Sync),
        release: &dyn Fn(),
    ) -> Result<Outcome<T>> {
        let clock: Clock = Clock::default();
        let gate: RwLock<()> = RwLock::new(());
        let (ready, arrivals): (Sender<()>, Receiver<()>) = mpsc::channel();
        let cpus: &[usize] = if self.one_cpu { &CPUS[..1] } else { &CPUS };
        let member = |index: usize| {
            // Spread out at once: a sample is shorter than the scheduler takes to balance.
            host::confine(&[cpus[index % cpus.len()]]);
            let _ = ready.send(());
            drop(gate.read());
            if self.threads > cpus.len() {
                host::confine(cpus);
            }
            body(index, &clock)
        };
        thread::scope(|scope| {
            let closed: RwLockWriteGuard<'_, ()> = gate.write().expect("no one else has it");
            let members: Vec<ScopedJoinHandle<'_, T>> = (0..self.threads)
                .map(|index| thread::Builder::new().spawn_scoped(scope, move || member(index)))
                .collect::<Result<_, _>>()
                .inspect_err(|_| {
                    clock.set(Phase::Over);
                    release();
                })
                .with_context(|| format!("could not start {} threads", self.threads))?;
            arrivals.iter().take(self.threads).for_each(drop);
            drop(closed);
            thread::sleep(self.warm_up);

            let (cpu, start): (ProcessTime, Instant) = (ProcessTime::now(), Instant::now());
            clock.set(Phase::Timed);
            let spent = || (start.elapsed(), cpu.elapsed());
            let stopped: Option<(Duration, Duration)> = self.timed.map(|timed| {
                thread::sleep(timed);
                clock.set(Phase::Over);
                let spent: (Duration, Duration) = spent();
                release();
                spent
            });
            let results: Vec<T> = members
                .into_iter()
                .map(|member| {
                    member
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                })
                .collect();
            let (elapsed, cpu) = stopped.unwrap_or_else(spent);
            Ok(Outcome {
                results,
                elapsed,
                cpu,
            })
        })
    }
}
