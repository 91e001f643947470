//! Runs schedules in batches, on every core of the host.

use std::io;
use std::ops::{Range, RangeInclusive};

use fastrand::Rng;
use lock_harness::catalogue::{Lock, LockFamily, Visitor};
use lock_harness::sweep::sweep;
use raw_lock::{Fairness, RawLock};
use sim_model::fibers::Fibers;

use crate::form::Form;
use crate::locks::Family;
use crate::platform::Checked;
use crate::report::{CheckError, Coverage, Fault, Violation};
use crate::scenario;
use crate::state::{Emits, Rules, Set, World};

/// The threads that a schedule can have.
pub const THREADS: RangeInclusive<usize> = 1..=Set::BITS as usize;
/// The schedules that a search can have.
pub const SCHEDULES: RangeInclusive<u64> = 1..=1_000_000_000;

/// Schedules that a host thread runs at a time.
const BATCH: u64 = 1_000;
/// A batch goes on after a failure until it has this many, and the shortest is reported.
const FAILURES_COMPARED: usize = 32;
/// Schedules that are run first, to learn which events a lock emits.
const PROBES: u64 = 64;

/// A search of schedules, with preemption at any access, store buffers, spurious wake-ups and
/// timeouts at any moment. It checks exclusion, progress, and the order that the lock's
/// [`FAIRNESS`](raw_lock::RawLock::FAIRNESS) promises. The same search always gives the same result.
///
/// A waiter has its place in line from its [`Event::Queued`](raw_lock::Event::Queued) or, in a
/// lock that emits none, from its first sleep or poll without a limit.
///
/// ```
/// # mod sim_cache { pub use {lock_harness::catalogue::Lock, sim_check::*}; }
/// use sim_cache::{Check, Lock};
///
/// let coverage = Check::new().schedules(200).run(Lock::McsPark)?;
/// assert!(coverage.timeouts > 0);
/// # Ok::<(), sim_cache::CheckError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Check {
    #[doc(hidden)]
    pub threads: Option<usize>,
    #[doc(hidden)]
    pub schedules: u64,
    #[doc(hidden)]
    pub seed: u64,
}

impl Default for Check {
    fn default() -> Self {
        Self::new()
    }
}

impl Check {
    /// 10,000 schedules from seed 1, each with 2 to 8 threads.
    pub const fn new() -> Self {
        Self {
            threads: None,
            schedules: 10_000,
            seed: 1,
        }
    }

    /// Gives every schedule this many threads, from 1 to 64.
    pub const fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Runs this many schedules, from 1 to a billion.
    pub const fn schedules(mut self, schedules: u64) -> Self {
        self.schedules = schedules;
        self
    }

    /// Starts at this seed. Each schedule takes the next.
    pub const fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Checks a lock of the catalogue, on every core of the host.
    pub fn run(&self, lock: Lock) -> Result<Coverage, CheckError> {
        let forms: Vec<Form> = lock.visit(Family::default());
        Search::new(*self, lock.rust_name(), &forms)?.run(|seed| self.command(lock, seed))
    }

    /// Checks a lock of your own, on every core of the host.
    pub fn run_custom<F: LockFamily>(&self) -> Result<Coverage, CheckError> {
        let forms: Vec<Form> = Family::default().visit::<F>();
        Search::new(*self, <F::Lock<Checked>>::NAME, &forms)?.run(|seed| {
            let threads: Option<String> = self.threads.map(|count| format!(".threads({count})"));
            format!(
                "Check::new(){}.seed({seed}).schedules(1).run_custom::<{}>()",
                threads.unwrap_or_default(),
                std::any::type_name::<F>()
            )
        })
    }

    /// The command line that runs the one schedule of `seed`.
    #[doc(hidden)]
    pub fn command(&self, lock: Lock, seed: u64) -> String {
        let threads: Option<String> = self.threads.map(|count| format!(" --threads {count}"));
        let threads: String = threads.unwrap_or_default();
        format!("sim-cache check --lock {lock}{threads} --seed {seed} --schedules 1")
    }

    fn validate(&self) -> Result<(), CheckError> {
        let refuse = |name: &str, value: u64, most: u64| {
            let cause: String = format!("{name} is {value}, but must be from 1 to {most}");
            Err(CheckError::Invalid(cause))
        };
        match self.threads {
            Some(threads) if !THREADS.contains(&threads) => {
                refuse("threads", threads as u64, *THREADS.end() as u64)
            }
            _ if !SCHEDULES.contains(&self.schedules) => {
                refuse("schedules", self.schedules, *SCHEDULES.end())
            }
            _ => Ok(()),
        }
    }
}

struct Search<'a> {
    check: Check,
    name: &'static str,
    /// Seeds take these in turn.
    forms: Vec<(&'a Form, Rules)>,
}

/// The shortest failing schedule of a batch.
#[derive(Clone, Copy)]
struct Failure {
    steps: u64,
    seed: u64,
    fault: Fault,
}

/// Why a batch did not pass.
enum Stop {
    Failed(Failure),
    Host(io::Error),
}

impl<'a> Search<'a> {
    fn new(check: Check, name: &'static str, forms: &'a [Form]) -> Result<Self, CheckError> {
        check.validate()?;
        let probed = |form: &'a Form| Ok((form, probe(form)?));
        let forms: Vec<(&Form, Rules)> = forms.iter().map(probed).collect::<io::Result<_>>()?;
        Ok(Self { check, name, forms })
    }

    fn run(&self, replay: impl Fn(u64) -> String) -> Result<Coverage, CheckError> {
        // `sweep` starts from the back, so the failure that it returns is the earliest batch's.
        let schedules: u64 = self.check.schedules;
        let batches: Vec<Range<u64>> = (0..schedules.div_ceil(BATCH))
            .rev()
            .map(|batch| batch * BATCH..schedules.min((batch + 1) * BATCH))
            .collect();
        match sweep(&batches, |offsets| self.batch(offsets.clone())) {
            Ok(parts) => Ok(parts.into_iter().fold(Coverage::default(), Coverage::plus)),
            Err(Stop::Failed(failure)) => Err(self.explain(failure, replay(failure.seed))?),
            Err(Stop::Host(error)) => Err(error.into()),
        }
    }

    fn batch(&self, offsets: Range<u64>) -> Result<Coverage, Stop> {
        let mut fibers: Fibers<'a> = Fibers::default();
        let mut total: Coverage = Coverage::default();
        let mut failures: Vec<Failure> = Vec::new();
        for seed in offsets.map(|offset| self.check.seed.wrapping_add(offset)) {
            let world: World = self
                .schedule(seed, false, &mut fibers)
                .map_err(Stop::Host)?;
            total = total.plus(world.coverage);
            total.schedules += 1;
            if let Some((fault, _)) = world.fault {
                let steps: u64 = world.coverage.steps;
                failures.push(Failure { steps, seed, fault });
                // A panic prints its message, and a livelock takes long.
                let is_costly: bool = matches!(fault, Fault::Panic | Fault::Livelock);
                if is_costly || failures.len() == FAILURES_COMPARED {
                    break;
                }
            }
        }
        let shortest: Option<Failure> = failures.into_iter().min_by_key(|failure| failure.steps);
        shortest.map(Stop::Failed).map_or(Ok(total), Err)
    }

    fn form(&self, seed: u64) -> (&'a Form, Rules) {
        self.forms[(seed % self.forms.len() as u64) as usize]
    }

    fn schedule(&self, seed: u64, traced: bool, fibers: &mut Fibers<'a>) -> io::Result<World> {
        let (form, rules): (&Form, Rules) = self.form(seed);
        let mut random: Rng = Rng::with_seed(seed).fork();
        let drawn: usize = random.u8(2..=8).into();
        let threads: usize = self.check.threads.unwrap_or(drawn);
        scenario::run(form, rules, threads, random, traced, fibers)
    }

    /// Runs the schedule again, this time with a timeline.
    fn explain(&self, failure: Failure, replay: String) -> io::Result<CheckError> {
        let Failure { seed, fault, .. } = failure;
        let mut world: World = self.schedule(seed, true, &mut Fibers::default())?;
        let Some((_, cause)) = world.fault.take().filter(|again| again.0 == fault) else {
            return Ok(CheckError::Unrepeatable(seed));
        };
        let (timeline, threads): (String, usize) =
            (world.timeline_text(fault), world.threads.len());
        let report: String = format!(
            "{}{} fails with seed {seed} ({threads} threads): {fault}\n\n{timeline}\n\
             {fault}: {cause}\nreplay: {replay}",
            self.name,
            self.form(seed).0.variant
        );
        let violation: Violation = Violation {
            fault,
            seed,
            report,
        };
        Ok(CheckError::Violation(Box::new(violation)))
    }
}

/// Learns which events the lock emits, from schedules that do not depend on the search's own.
fn probe(form: &Form) -> io::Result<Rules> {
    let mut emits: Emits = Emits::default();
    let mut fibers: Fibers<'_> = Fibers::default();
    let fairness: Fairness = form.fairness;
    let has_order: bool = matches!(fairness, Fairness::Fifo | Fairness::Bounded { .. });
    for seed in (0..PROBES).filter(|_| has_order) {
        let rules: Rules = Rules {
            fairness: Fairness::Unfair,
            emits,
        };
        let world: World = scenario::run(form, rules, 6, Rng::with_seed(seed), false, &mut fibers)?;
        emits.queued |= world.monitor.seen.queued;
        emits.head |= world.monitor.seen.head;
        if let Some((Fault::Panic | Fault::Livelock, _)) = world.fault {
            break;
        }
    }
    // A lock that promises no order has no places to note.
    emits.queued |= !has_order;
    Ok(Rules { fairness, emits })
}
