//! The simulator's workload on real threads.

use std::time::Instant;

use anyhow::Result;
use hdrhistogram::Histogram;
use lock_harness::workload::{Executor, Real, Shared, Spinner, Subject, Worker};
use sim_cache::Workload;

use super::{Case, Sample, Setting, Tally, histogram};
use crate::team::{Clock, Outcome, Phase};

pub(crate) fn measure<S: Subject + Sync>(setting: &Setting) -> Result<Sample> {
    let workload: &Workload = &setting.workload;
    let shared: Shared<S> = Shared::new(workload);
    let work: [Spinner; 2] = [workload.inside_ns, workload.outside_ns].map(Spinner::lasting);
    // Thread 0 locks first, so that it is the one an asymmetric lock prefers.
    let first_lock: std::sync::OnceLock<()> = std::sync::OnceLock::new();
    let body = |thread: usize, clock: &Clock| {
        if thread == 0 {
            shared.total();
            let _ = first_lock.set(());
        }
        first_lock.wait();
        let mut worker: Worker<'_, S> = shared.worker(thread);
        let mut watched: Watched<'_> = Watched {
            clock,
            phase: Phase::WarmUp,
            work,
            left: u64::MAX,
            waits: (setting.case == Case::LoopWithWaits).then(histogram),
            asked: None,
        };
        // It adds one load to each acquisition, and nothing else.
        let plain = |phase: Phase| Real(work, move || clock.is(phase));
        // A wait that begins in the warm-up may last through the whole sample.
        let warm_up: u64 = match watched.waits {
            None => worker.run(&mut plain(Phase::WarmUp)),
            Some(_) => worker.run(&mut watched),
        };
        (watched.phase, watched.left) = (Phase::Timed, quota(workload, thread));
        let timed: u64 = match (workload.acquisitions, &watched.waits) {
            (None, None) => worker.run(&mut plain(Phase::Timed)),
            _ => worker.run(&mut watched),
        };
        if thread == 0 && workload.preferred_share != Some(0.0) {
            shared.close();
        }
        Tally {
            timed,
            total: warm_up + timed - worker.reads(),
            waits: watched.waits,
        }
    };
    let outcome: Outcome<Tally> = setting.team().run(&body, &|| shared.close())?;
    Sample::checked(outcome, shared.total())
}

/// A thread's part of a counted run. Under a share, thread 0's part paces the others.
fn quota(workload: &Workload, thread: usize) -> u64 {
    let Some(all) = workload.acquisitions else {
        return u64::MAX;
    };
    let split =
        |count: u64, ways: usize, rank: usize| (count + (ways - 1 - rank) as u64) / ways as u64;
    match workload.preferred_share.filter(|_| workload.threads > 1) {
        None => split(all, workload.threads, thread),
        Some(share) if thread == 0 => (all as f64 * share).ceil() as u64,
        Some(share) if share > 0.0 => u64::MAX,
        Some(_) => split(all, workload.threads - 1, thread - 1),
    }
}

/// Counts down a quota, and may time waits.
struct Watched<'a> {
    clock: &'a Clock,
    phase: Phase,
    work: [Spinner; 2],
    left: u64,
    waits: Option<Histogram<u64>>,
    asked: Option<Instant>,
}

impl Executor for Watched<'_> {
    #[inline(always)]
    fn proceed(&mut self) -> bool {
        let more: bool = self.left != 0 && self.clock.is(self.phase);
        self.left = self.left.wrapping_sub(1);
        more
    }

    #[inline(always)]
    fn work_inside(&mut self) {
        self.work[0].run();
    }

    #[inline(always)]
    fn work_outside(&mut self) {
        self.work[1].run();
    }

    #[inline(always)]
    fn requesting(&mut self, _: usize) {
        self.asked = self.waits.is_some().then(Instant::now);
    }

    #[inline(always)]
    fn acquired(&mut self, _: usize, _: bool) {
        if let (Some(asked), Some(waits)) = (self.asked, &mut self.waits)
            && !self.clock.is(Phase::WarmUp)
        {
            waits.saturating_record(asked.elapsed().as_nanos() as u64);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotas_add_up() {
        let mut workload = Workload::new(3);
        workload.acquisitions = Some(10);
        assert_eq!([0, 1, 2].map(|thread| quota(&workload, thread)), [4, 3, 3]);
        workload.preferred_share = Some(0.0);
        assert_eq!([0, 1, 2].map(|thread| quota(&workload, thread)), [0, 5, 5]);
    }
}
