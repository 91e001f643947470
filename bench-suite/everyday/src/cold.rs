//! Programs whose sections miss the cache. Their writes are still on their way at the unlock.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::time::{Duration, Instant};

use lock_harness::workload::Spinner;

use crate::stage::{Actor, Figures, Stage};

/// What the threads of such a program do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColdScript {
    /// Two threads meet, and each takes the lock once to write four scattered bytes. Half of the holds
    /// last 60 µs, and the rest up to 3.
    Writes,
    /// So many threads write eight scattered bytes, and work 2 µs outside. One hold in 20 lasts 50 µs.
    Table(usize),
    /// Four threads append 512 bytes to a large ring, and work 500 ns outside.
    Journal,
    /// Three threads follow six links, write where they end, and work 1 µs outside.
    Tree,
}

/// Has an actor run a section under a lock.
pub(crate) trait Turn: Fn(&mut Actor<'_>, &(dyn Fn() + Sync)) + Sync {}

impl<F: Fn(&mut Actor<'_>, &(dyn Fn() + Sync)) + Sync> Turn for F {}

/// Larger than any cache that one core has to itself.
const BYTES: usize = 1 << 26;

/// Atomic only so that one table serves every make of lock. Each access is a plain instruction.
struct Table(Vec<AtomicU8>);

impl Table {
    fn new() -> Self {
        Self((0..BYTES).map(|_| AtomicU8::new(2)).collect())
    }

    fn at(&self, random: u64) -> &AtomicU8 {
        &self.0[(random >> (u64::BITS - BYTES.ilog2())) as usize]
    }

    fn scatter(&self, seed: u64, bytes: usize) {
        let places = std::iter::successors(Some(seed), |&it| Some(step(it)));
        places
            .take(bytes)
            .for_each(|it| self.at(it).store(1, Relaxed));
    }
}

/// Knuth's linear congruential generator.
fn step(random: u64) -> u64 {
    (random.wrapping_mul(6_364_136_223_846_793_005)).wrapping_add(1_442_695_040_888_963_407)
}

fn hold_for(nanos: u64) {
    let began: Instant = Instant::now();
    while began.elapsed() < Duration::from_nanos(nanos) {}
}

impl ColdScript {
    /// Every second thread calls `other`, which for a reader-writer lock is a read.
    pub(crate) fn run(self, stage: &Stage, write: impl Turn, other: impl Turn) -> Figures {
        let table: Table = Table::new();
        let turn = |actor: &mut Actor<'_>, section: &(dyn Fn() + Sync)| match actor.number % 2 {
            0 => write(actor, section),
            _ => other(actor, section),
        };
        let compete = |threads: usize, outside_ns: u64, section: &(dyn Fn(u64) + Sync)| {
            let outside: Spinner = Spinner::lasting(outside_ns);
            stage.run(threads, |actor| {
                while actor.is_running() {
                    outside.run();
                    let random: u64 = actor.random.u64(..);
                    turn(actor, &|| section(random));
                }
            })
        };
        match self {
            Self::Writes => in_rounds(stage, &table, turn),
            Self::Table(threads) => compete(threads, 2000, &|random| {
                if random.is_multiple_of(20) {
                    hold_for(50_000);
                }
                table.scatter(random, 8);
            }),
            Self::Journal => {
                let end: AtomicU64 = AtomicU64::new(0);
                compete(4, 500, &|_| {
                    let start: usize = end.load(Relaxed) as usize;
                    end.store(((start + 512) % BYTES) as u64, Relaxed);
                    (table.0[start..][..512].iter()).for_each(|byte| byte.store(1, Relaxed));
                })
            }
            Self::Tree => compete(3, 1000, &|random| {
                let follow = |at: u64, _| step(at ^ u64::from(table.at(at).load(Relaxed)));
                table.scatter(black_box((0..6).fold(random, follow)), 2);
            }),
        }
    }
}

fn in_rounds(stage: &Stage, table: &Table, turn: impl Turn) -> Figures {
    let arrivals: AtomicU64 = AtomicU64::new(0);
    stage.run(2, |actor| {
        while actor.is_running() {
            let round: u64 = arrivals.fetch_add(1, Relaxed) / 2;
            while arrivals.load(Relaxed) / 2 == round && actor.is_running() {
                spin_loop();
            }
            let random: u64 = actor.random.u64(..);
            let nanos: u64 = match actor.random.bool() {
                true => 60_000,
                false => actor.random.u64(..3000),
            };
            turn(actor, &|| {
                hold_for(nanos);
                table.scatter(random, 4);
            });
        }
    })
}
