//! A bounded queue between producers (even threads) and consumers (odd ones).

use anyhow::Result;
use bench_everyday::kit::Kit;
use lock_harness::workload::Spinner;

use super::{Sample, Setting, Tally};
use crate::team::{Clock, Outcome, Phase};

const CAPACITY: u64 = 16;

#[derive(Default)]
struct Queue {
    /// Items put, and items taken.
    moved: [u64; 2],
    closed: bool,
}

impl Queue {
    fn blocks(&self, side: usize) -> bool {
        !self.closed && self.moved[0] - self.moved[1] == [CAPACITY, 0][side]
    }
}

pub(crate) fn measure<K: Kit>(setting: &Setting) -> Result<Sample> {
    let (mutex, condvars): (K::Mutex<Queue>, [K::Condvar; 2]) =
        (K::new(Queue::default()), Default::default());
    let [inside, outside] =
        [setting.workload.inside_ns, setting.workload.outside_ns].map(Spinner::lasting);
    let body = |thread: usize, clock: &Clock| {
        let side: usize = thread % 2;
        let mut tally: Tally = Tally::default();
        let step = || {
            let mut queue: K::Guard<'_, Queue> =
                K::wait_while(&condvars[side], K::lock(&mutex), |queue| queue.blocks(side));
            queue.moved[side] += u64::from(!queue.closed);
            inside.run();
            !queue.closed
        };
        while step() {
            K::notify_one(&condvars[1 - side]);
            tally.total += 1;
            tally.timed += u64::from(clock.is(Phase::Timed));
            outside.run();
        }
        tally
    };
    let close = || {
        K::lock(&mutex).closed = true;
        condvars.iter().for_each(K::notify_all);
    };
    let outcome: Outcome<Tally> = setting.team().run(&body, &close)?;
    Sample::checked(outcome, K::lock(&mutex).moved.iter().sum())
}
