//! Timings of single operations. None contains a lock.
//!
//! Each runs on a team of two, and gives its figure, mostly nanoseconds, on member 0.

use std::fs::File;
use std::hint::{black_box, spin_loop};
use std::io::Write;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use lock_harness::allocation::allocate_and_free;
use lock_harness::sampling::{Member, Sample, sample};
use lock_harness::timing::{median, ns_since, wait_for};
use lock_harness::workload::{Spinner, opaque};
use raw_lock::{Atomic, Native, Platform};

use super::memory::Buffer;
use super::services::{self, Channel, LONG_MESSAGE, SHORT_MESSAGE};

/// `ValueEnum` gives the list of them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Figure {
    Load,
    Store,
    Atomic,
    /// An atomic and then a release store.
    AtomicAndRelease,
    Pause,
    Mispredict,
    Clock,
    Yield,
    /// A read of a line that the other core wrote, with nothing to overlap it.
    Miss,
    /// Each further such read, when they can overlap.
    MissGap,
    /// Two such reads, with a branch on the first one's value between them.
    MissBehindBranch,
    /// A writer's read of its line after the other core has read it.
    Reread,
    /// An atomic add while the other core adds to the same word, over both cores' adds.
    ContendedAtomic,
    /// The share of reads that see a swapped value which a store overwrites at once.
    Glimpse,
    Wake,
    Sleep,
    Handshake,
    Interrupt,
    /// A yield to another thread on the same CPU.
    SharedYield,
    Spawn,
    /// Each of a chain of dependent instructions, and of independent ones.
    Cycle,
    Instruction,
    /// A wake with no sleeper.
    QuickCall,
    /// A write and a read.
    Pipe,
    ShortPacket,
    LongPacket,
    PageFault,
    /// An allocation and its release, one at a time and in hundreds.
    Allocation,
    Allocations,
    /// Mapping and unmapping, by one CPU, and by two at once that also use the page.
    Map,
    ContendedMap,
    UnmapPage,
    /// A short write to a file, in the same two ways.
    FileWrite,
    ContendedFileWrite,
    /// In GB/s: one CPU's reads of the last-level cache and of memory.
    CacheStream,
    Stream,
    /// The reads of all the CPUs in a cluster, and the reads and writes of all those in a socket.
    ClusterStream,
    NodeStream,
}

impl Figure {
    /// `None` on a host that does not allow it, such as one with no loopback network.
    pub(super) fn sample(self, cpus: &[usize], seed: u64, buffer: &Buffer) -> Option<Sample> {
        let word: Atomic<u32, Native> = Atomic::new(0);
        let pass = |channel: Channel, bytes: usize| {
            sample(cpus, seed, &|member| channel.pass(member, bytes))
        };
        let write = |file: File, writers: usize| {
            let call = || _ = (&file).write(&[1; SHORT_MESSAGE]);
            sample(cpus, seed, &|member| {
                services::together(member, writers, call)
            })
        };
        let stream = |readers: usize| sample(cpus, seed, &|member| buffer.stream(member, readers));
        Some(match self {
            Self::Pipe => pass(Channel::pipe().ok()?, SHORT_MESSAGE),
            Self::ShortPacket => pass(Channel::loopback().ok()?, SHORT_MESSAGE),
            Self::LongPacket => pass(Channel::loopback().ok()?, LONG_MESSAGE),
            Self::FileWrite => write(tempfile::tempfile().ok()?, 1),
            Self::ContendedFileWrite => write(tempfile::tempfile().ok()?, 2),
            Self::Stream => stream(1),
            Self::ClusterStream | Self::NodeStream if cpus.len() < 2 => return None,
            Self::ClusterStream => stream(cpus.len()),
            Self::NodeStream => sample(cpus, seed, &|member| {
                buffer
                    .stream(member, cpus.len())
                    .max(buffer.update(member, cpus.len()))
            }),
            _ => sample(cpus, seed, &|member| self.measure(member, &word, buffer)),
        })
    }

    fn measure(self, member: &Member<'_>, word: &Atomic<u32, Native>, buffer: &Buffer) -> f64 {
        let own: &AtomicU64 = member.lines.get(member.index);
        match self {
            Self::Load => each(4000, || _ = own.load(Relaxed)),
            Self::Store => each(4000, || own.store(1, Relaxed)),
            Self::Atomic => each(1000, || _ = own.swap(1, Relaxed)),
            Self::AtomicAndRelease => each(1000, || {
                own.swap(1, Relaxed);
                own.store(0, Release);
            }),
            Self::Pause => each(200, spin_loop),
            Self::Mispredict => 2.0 * (branches(1) - branches(0)),
            Self::Clock => each(200, || _ = black_box(Instant::now())),
            Self::Yield => each(20, std::thread::yield_now),
            Self::Miss => taking_turns(member, fill, chase),
            Self::MissGap => {
                let batch =
                    |count: usize| taking_turns(member, fill, |member| gather(member, count));
                (batch(12) - batch(2)) / 10.0
            }
            Self::MissBehindBranch => taking_turns(member, fill, branch_and_read),
            Self::Reread => taking_turns(
                member,
                |member| _ = chase(member),
                |member| {
                    let time: f64 = chase(member);
                    fill(member);
                    time
                },
            ),
            Self::ContendedAtomic => contended_add(member),
            Self::Glimpse => glimpse(member),
            Self::Wake => wake_up(member, word).0,
            Self::Sleep => wake_up(member, word).1,
            Self::Handshake => handshakes(member, 0),
            Self::Interrupt => handshakes(member, 1),
            Self::SharedYield => shared_yield(),
            Self::Spawn => spawn(),
            Self::Map => services::together(member, 1, || services::map_and_unmap(false)),
            Self::ContendedMap => services::together(member, 2, || services::map_and_unmap(true)),
            // The two CPUs may be threads of one core.
            _ if member.index == 1 => 0.0,
            Self::QuickCall => each(50, || Native::wake(word.address())),
            Self::PageFault => services::page_fault(),
            Self::UnmapPage => services::unmap_page(),
            Self::CacheStream => buffer.stream_again(),
            Self::Allocation => each(500, allocate_and_free::<1>),
            Self::Allocations => each(2, allocate_and_free::<500>) / 500.0,
            Self::Cycle => chains::<1>(),
            Self::Instruction => chains::<8>(),
            _ => unreachable!("`sample` takes it"),
        }
    }
}

/// The median of a few batches of `count` operations.
#[inline(always)]
fn each(count: u32, mut operation: impl FnMut()) -> f64 {
    let batches: [f64; 7] = std::array::from_fn(|_| {
        let start: Instant = Instant::now();
        (0..count).for_each(|_| operation());
        ns_since(start) / f64::from(count)
    });
    median(batches).unwrap_or(0.0)
}

/// A branch on a random bit, which is mispredicted half the time unless `mask` is 0.
#[inline(never)]
fn branches(mask: u64) -> f64 {
    let mask: u64 = black_box(mask);
    let mut bits: u64 = 0x9E37_79B9_7F4A_7C15;
    each(1000, || {
        bits = bits.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        if (bits >> 40) & mask != 0 {
            black_box(());
        }
    })
}

/// Each instruction of `CHAINS` chains of shifts, adds and exclusive ors.
#[inline(never)]
fn chains<const CHAINS: usize>() -> f64 {
    const STEPS: usize = 8;
    let (mut values, operand): ([usize; CHAINS], usize) = black_box(([1; CHAINS], 3));
    let time: f64 = each(500, || {
        // A copy, which stays in registers.
        let mut chains: [usize; CHAINS] = values;
        for _ in 0..STEPS {
            for value in &mut chains {
                *value = opaque(opaque(opaque(*value ^ operand).wrapping_add(operand)) >> 1);
            }
        }
        values = chains;
    });
    black_box(values);
    time / (3 * STEPS * CHAINS) as f64
}

/// A new thread inherits its parent's one CPU.
fn shared_yield() -> f64 {
    let (started, done): (AtomicBool, AtomicBool) = Default::default();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            started.store(true, Relaxed);
            while !done.load(Relaxed) {
                std::thread::yield_now();
            }
        });
        while !started.load(Relaxed) {
            std::thread::yield_now();
        }
        let there_and_back: f64 = each(20, std::thread::yield_now);
        done.store(true, Relaxed);
        there_and_back / 2.0
    })
}

fn spawn() -> f64 {
    let time = |_| {
        let start: Instant = Instant::now();
        let thread: std::thread::JoinHandle<()> = std::thread::spawn(|| ());
        let time: f64 = ns_since(start);
        _ = thread.join();
        time
    };
    median((0..5).map(time)).unwrap_or(0.0)
}

/// The lines of the payload. The next two are for signals.
const PAYLOAD: usize = 32;

/// Member 1 prepares, then member 0 measures, many times over.
fn taking_turns(
    member: &Member<'_>,
    prepare: impl Fn(&Member<'_>),
    measure: impl Fn(&Member<'_>) -> f64,
) -> f64 {
    if member.index == 0 {
        fill(member);
    }
    member.sync();
    let turn = |_| {
        if member.index == 1 {
            prepare(member);
        }
        member.sync();
        let time: f64 = if member.index == 0 {
            measure(member)
        } else {
            0.0
        };
        member.sync();
        time
    };
    median((0..41).map(turn)).unwrap_or(0.0)
}

/// Writes into each line the position of the next.
fn fill(member: &Member<'_>) {
    for line in 0..PAYLOAD {
        member
            .lines
            .get(line)
            .store(member.lines.order[line + 1] as u64, Relaxed);
    }
}

/// The time of each of a chain of reads.
fn chase(member: &Member<'_>) -> f64 {
    let mut position: usize = member.lines.order[0];
    let [before, start]: [Instant; 2] = [Instant::now(), Instant::now()];
    for _ in 0..PAYLOAD {
        position = member.lines.at(position).load(Relaxed) as usize;
    }
    black_box(position);
    (ns_since(start) - (start - before).as_nanos() as f64) / PAYLOAD as f64
}

/// The time of `count` independent reads. Two batches, so that the clock's steps matter less.
fn gather(member: &Member<'_>, count: usize) -> f64 {
    let start: Instant = Instant::now();
    let mut first: usize = 0;
    for _ in 0..2 {
        let read = |line: usize| member.lines.get(first + line).load(Relaxed);
        // The second batch's addresses depend on the first's values, whose top bit is clear.
        first = PAYLOAD / 2 + ((0..count).map(read).sum::<u64>() >> 63) as usize;
    }
    black_box(first);
    ns_since(start) / 2.0
}

/// The time of each of a chain of pairs of reads. Only a branch ties the second to the first.
fn branch_and_read(member: &Member<'_>) -> f64 {
    let mut first: usize = 0;
    let [before, start]: [Instant; 2] = [Instant::now(), Instant::now()];
    while first < PAYLOAD {
        while member.lines.get(first).load(Relaxed) == u64::MAX {
            spin_loop();
        }
        // The next pair depends on this value, whose top bit is clear.
        first += 2 + (member.lines.get(first + 1).load(Relaxed) >> 63) as usize;
    }
    (ns_since(start) - (start - before).as_nanos() as f64) / (PAYLOAD / 2) as f64
}

fn contended_add(member: &Member<'_>) -> f64 {
    const ADDS: u64 = 2000;
    let batch = |line: usize| {
        let word: &AtomicU64 = member.lines.get(line);
        member.sync();
        let start: Instant = Instant::now();
        while word.fetch_add(1, Relaxed) < ADDS {}
        ns_since(start) / ADDS as f64
    };
    median((0..9).map(batch)).unwrap_or(0.0)
}

fn glimpse(member: &Member<'_>) -> f64 {
    const READS: u32 = 200;
    let [word, done]: [&AtomicU64; 2] = [0, 1].map(|line| member.lines.get(line));
    if member.index == 1 {
        wait_for(|| {
            word.swap(1, Relaxed);
            word.store(0, Relaxed);
            done.load(Relaxed) != 0
        });
        return 0.0;
    }
    let gap: Spinner = Spinner::lasting(500);
    let seen: u64 = (0..READS)
        .inspect(|_| gap.run())
        .map(|_| word.load(Relaxed))
        .sum();
    done.store(1, Relaxed);
    seen as f64 / f64::from(READS)
}

/// What a wake-up costs the waker, and how long the sleeper takes to answer it.
fn wake_up(member: &Member<'_>, word: &Atomic<u32, Native>) -> (f64, f64) {
    const TIME_TO_FALL_ASLEEP: Duration = Duration::from_micros(30);
    let answer: &AtomicU64 = member.lines.get(PAYLOAD);
    let round = |round: u32| {
        member.sync();
        if member.index == 1 {
            while word.load(Relaxed) < round {
                word.sleep(round - 1, None);
            }
            answer.store(round.into(), Relaxed);
            return (0.0, 0.0);
        }
        let start: Instant = Instant::now();
        while start.elapsed() < TIME_TO_FALL_ASLEEP {}
        let start: Instant = Instant::now();
        word.store(round, Relaxed);
        Native::wake(word.address());
        let wake: f64 = ns_since(start);
        wait_for(|| answer.load(Relaxed) == u64::from(round));
        (wake, ns_since(start))
    };
    let (wakes, sleeps): (Vec<f64>, Vec<f64>) = (1..=7).map(round).unzip();
    (median(wakes).unwrap_or(0.0), median(sleeps).unwrap_or(0.0))
}

/// Member `caller` makes handshakes. Gives what each costs it, or else what each costs the other.
fn handshakes(member: &Member<'_>, caller: usize) -> f64 {
    const COUNT: u32 = 4;
    /// Reading the clock never takes this long by itself.
    const INTERRUPTED: Duration = Duration::from_nanos(200);
    let done: &AtomicU64 = member.lines.get(PAYLOAD);
    if member.index == caller {
        let time: f64 = each(COUNT, || _ = Native::heavy_fence());
        done.store(1, Relaxed);
        return time;
    }
    let mut gaps: Vec<f64> = Vec::new();
    let mut last: Instant = Instant::now();
    wait_for(|| {
        let before: Instant = std::mem::replace(&mut last, Instant::now());
        if last - before > INTERRUPTED {
            gaps.push((last - before).as_nanos() as f64);
        }
        done.load(Relaxed) != 0
    });
    // Where the handshake is a plain fence there are no gaps but stray ones.
    median(gaps.iter().copied())
        .filter(|_| gaps.len() >= COUNT as usize)
        .unwrap_or(0.0)
}

/// The latency of a chain of reads through so many lines, 128 bytes apart: a power of two.
pub(super) fn fetch_ns(lines: usize) -> f64 {
    const STRIDE: usize = 32;
    const READS: u32 = 20_000;
    // Lines are visited in the order of a full-period generator, so none is visited twice.
    let next = |line: usize| (line.wrapping_mul(1_664_525).wrapping_add(1_013_904_223)) % lines;
    let mut memory: Vec<u32> = vec![0; lines * STRIDE];
    (0..lines).for_each(|line| memory[line * STRIDE] = next(line) as u32);
    let mut line: u32 = 0;
    each(READS, || line = black_box(memory[line as usize * STRIDE]))
}
