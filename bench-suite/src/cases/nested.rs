//! Waiting for one lock while holding another.

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use lock_harness::workload::{Spinner, Subject};

use super::{Sample, Setting, Tally, counter, repeat};
use crate::team::{Clock, Outcome};

const OUTER_LOCKS: usize = 4;

pub(crate) fn measure<S: Subject + Sync>(setting: &Setting) -> Result<Sample> {
    let outer: [CachePadded<S>; OUTER_LOCKS] = std::array::from_fn(|_| S::new().into());
    let inner: CachePadded<S> = S::new().into();
    let [inside, outside] =
        [setting.workload.inside_ns, setting.workload.outside_ns].map(Spinner::lasting);
    let body = |thread: usize, clock: &Clock| {
        let mut random: fastrand::Rng =
            fastrand::Rng::with_seed(setting.workload.seed ^ thread as u64);
        let (mut outer_local, mut inner_local): (S::Local, S::Local) = (S::local(), S::local());
        repeat(clock, || {
            outer[random.usize(..OUTER_LOCKS)].with(&mut outer_local, |count| {
                *count += 1;
                inside.run();
                inner.with(&mut inner_local, |count| {
                    *count += 1;
                    inside.run();
                });
            });
            outside.run();
        })
    };
    let outcome: Outcome<Tally> = setting.team().run(&body, &|| ())?;
    let counted: u64 = counter(&*inner);
    let counted_outside: u64 = outer.iter().map(|mutex| counter(&**mutex)).sum();
    ensure!(
        counted == counted_outside,
        "inner count {counted}, but outer {counted_outside}"
    );
    Sample::checked(outcome, counted)
}
