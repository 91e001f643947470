//! Programs for reader-writer locks.

use std::hint::black_box;
use std::thread::sleep;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use lock_harness::workload::Spinner;

use crate::cold::ColdScript;
use crate::kit::RwKit;
use crate::stage::{Actor, Figures, Stage};
use crate::{bystanders, delays};

/// What the threads of such a program do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RwScript {
    /// Two threads read, and do nothing else.
    Constants,
    /// Eight threads hold for 100 ns and work for 300, and one turn in so many writes.
    Lookups(u32),
    /// Sixteen threads each sleep 200 µs and then hold for 3 µs. One turn in ten writes.
    Requests,
    /// Three threads hold for 200 µs and ask again at once. One turn in ten writes.
    LongHolds,
    /// Thirty-two threads pick among 1,000 locks, and do nothing under them. One turn in ten writes.
    ManyLocks,
    /// Four threads read for 2 µs again and again. Only a fifth is timed, which writes every 200 µs.
    LoneWriter,
    /// The reverse.
    LoneReader,
    /// A loop reads once a millisecond, beside four writers that hold for 200 ns and relock.
    Frame,
    /// Two threads at the lowest priority now and then read what two others write.
    Background,
    /// Sixty-four readers sleep 1 ms under the lock. Only four writers are timed, which each come
    /// every 5 ms.
    SleepyReaders,
    /// One thread goes round free locks, beside a thousand that are blocked.
    Bystander,
    /// Every second thread reads.
    Cold(ColdScript),
}

impl RwScript {
    pub(crate) fn run<L: RwKit>(self, stage: &Stage) -> Figures {
        let rest = || sleep(Duration::from_micros(200));
        let between: Spinner = Spinner::lasting(300);
        let lock: CachePadded<L> = CachePadded::default();
        let read =
            |actor: &mut Actor<'_>, work: Spinner| actor.turn(|| lock.read(), |_| work.run());
        let write =
            |actor: &mut Actor<'_>, work: Spinner| actor.turn(|| lock.write(), |_| work.run());
        match self {
            Self::Constants => mix::<L>(stage, (2, 1), u32::MAX, 0, || ()),
            Self::Lookups(odds) => mix::<L>(stage, (8, 1), odds, 100, || between.run()),
            Self::Requests => mix::<L>(stage, (16, 1), 10, 3000, rest),
            Self::LongHolds => mix::<L>(stage, (3, 1), 10, 200_000, || ()),
            Self::ManyLocks => mix::<L>(stage, (32, 1000), 10, 0, || ()),
            Self::LoneWriter => lone::<L>(stage, true, rest),
            Self::LoneReader => lone::<L>(stage, false, rest),
            Self::Frame => delays::frame(stage, (4, 200), read, write),
            Self::Background => delays::background(stage, read, write),
            Self::SleepyReaders => sleepy_readers(stage, &*lock),
            Self::Bystander => bystanders::rw_bystander::<L>(stage),
            Self::Cold(script) => script.run(
                stage,
                |actor: &mut Actor<'_>, section: &(dyn Fn() + Sync)| {
                    actor.turn(|| lock.write(), |_| section())
                },
                |actor: &mut Actor<'_>, section: &(dyn Fn() + Sync)| {
                    actor.turn(|| lock.read(), |_| section())
                },
            ),
        }
    }
}

#[inline(always)]
fn turn<L: RwKit>(actor: &mut Actor<'_>, lock: &L, writes: bool, work: Spinner) {
    if writes {
        actor.turn(|| lock.write(), |count| (**count += 1, work.run()).1);
    } else {
        actor.turn(|| lock.read(), |count| (black_box(**count), work.run()).1);
    }
}

fn mix<L: RwKit>(
    stage: &Stage,
    (threads, locks): (usize, u32),
    odds: u32,
    hold_ns: u64,
    outside: impl Fn() + Sync,
) -> Figures {
    let all: Vec<CachePadded<L>> = (0..locks).map(|_| CachePadded::default()).collect();
    let work: Spinner = Spinner::lasting(hold_ns);
    stage.run(threads, |actor| {
        while actor.is_running() {
            outside();
            let lock: &L = &all[actor.random.u32(..locks) as usize];
            let writes: bool = actor.random.u32(..odds) == 0;
            turn(actor, lock, writes, work);
        }
    })
}

fn lone<L: RwKit>(stage: &Stage, writes: bool, rest: impl Fn() + Sync) -> Figures {
    let (lock, work): (CachePadded<L>, Spinner) = (CachePadded::default(), Spinner::lasting(2000));
    stage.run(5, |actor| {
        let is_alone: bool = actor.number == 0;
        actor.times_waits &= is_alone;
        while actor.is_running() {
            if is_alone {
                rest();
            }
            turn(actor, &*lock, writes == is_alone, work);
        }
    })
}

fn sleepy_readers<L: RwKit>(stage: &Stage, lock: &L) -> Figures {
    const WRITERS: usize = 4;
    stage.run(WRITERS + 64, |actor| {
        actor.times_waits &= actor.number < WRITERS;
        while actor.is_running() {
            if actor.number < WRITERS {
                sleep(Duration::from_millis(5));
                actor.turn(|| lock.write(), |count| **count += 1);
            } else {
                actor.turn(|| lock.read(), |_| sleep(Duration::from_millis(1)));
            }
        }
    })
}
