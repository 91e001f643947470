use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;

use super::*;
use crate::time::Time;

const DATA: usize = 64;
const X: usize = 128;
const Y: usize = 192;

/// Threads 1 to 4, which the first has started.
struct Run {
    checker: Checker,
    memory: FxHashMap<usize, u64>,
    time: Time,
}

impl Run {
    fn new() -> Self {
        let mut checker = Checker::default();
        (1..=4).for_each(|child| checker.spawn(0, child));
        Self {
            checker,
            memory: FxHashMap::default(),
            time: 0,
        }
    }

    fn access(&self, address: usize, ordering: Ordering) -> Atomic {
        Atomic {
            address,
            bytes: 4,
            ordering,
            latest: self.memory.get(&address).copied().unwrap_or(0),
            age: None,
            written: None,
            time: self.time,
        }
    }

    fn make(&mut self, thread: u32, atomic: Atomic) -> &mut Self {
        let race = self.checker.atomic(Origin { thread, stack: 0 }, &atomic);
        assert!(race.is_none());
        self.memory
            .extend(atomic.written.map(|it| (atomic.address, it)));
        self
    }

    fn store(&mut self, thread: u32, address: usize, ordering: Ordering) -> &mut Self {
        let mut access = self.access(address, ordering);
        access.written = Some(access.latest + 1);
        self.make(thread, access)
    }

    fn add(&mut self, thread: u32, address: usize, ordering: Ordering) -> &mut Self {
        let mut access = self.access(address, ordering);
        (access.age, access.written) = (Some(0), Some(access.latest + 1));
        self.make(thread, access)
    }

    fn load(&mut self, thread: u32, address: usize, ordering: Ordering) -> &mut Self {
        let mut access = self.access(address, ordering);
        access.age = Some(0);
        self.make(thread, access)
    }

    fn fence(&mut self, thread: u32, ordering: Ordering) -> &mut Self {
        self.checker.fence(thread, ordering);
        self
    }

    fn write(&mut self, thread: u32) -> &mut Self {
        assert!(self.race(thread, Kind::Write).is_none());
        self
    }

    fn race(&mut self, thread: u32, kind: Kind) -> Option<Race> {
        self.checker.access(thread, DATA..DATA + 8, kind, || thread)
    }

    fn races(&mut self, thread: u32) -> bool {
        self.race(thread, Kind::Read).is_some()
    }

    fn stale(&mut self, thread: u32, address: usize, ordering: Ordering) -> usize {
        self.checker
            .stale_stores(thread, &self.access(address, ordering))
    }
}

#[test]
fn a_message_needs_both_orderings() {
    for (store, load, lacks) in [
        (Release, Acquire, None),
        (Relaxed, Acquire, Some((true, false))),
        (Release, Relaxed, Some((false, true))),
    ] {
        let mut run = Run::new();
        let race = run
            .write(1)
            .store(1, X, store)
            .load(2, X, load)
            .race(2, Kind::Read);
        let link = race.map(|race| run.checker.weak_links(2, &race)[0]);
        assert_eq!(link.map(|it| (it.lacks_release, it.lacks_acquire)), lacks);
        assert!(race.is_none_or(|it| (it.origin.thread, it.origin.stack) == (1, 1)));
    }
}

#[test]
fn fences_order_only_what_lies_on_their_sides() {
    let sent = |run: &mut Run| _ = run.write(1).fence(1, Release).store(1, X, Relaxed);
    let (mut right, mut early, mut late) = (Run::new(), Run::new(), Run::new());
    sent(&mut right);
    assert!(!right.load(2, X, Relaxed).fence(2, Acquire).races(2));
    sent(&mut early);
    assert!(early.fence(2, Acquire).load(2, X, Relaxed).races(2));
    late.fence(1, Release).write(1).store(1, X, Relaxed);
    assert!(late.load(2, X, Acquire).races(2));
}

#[test]
fn only_a_read_modify_write_continues_a_release_sequence() {
    let (mut added, mut stored) = (Run::new(), Run::new());
    added.write(1).store(1, X, Release).add(3, X, Relaxed);
    assert!(!added.load(2, X, Acquire).races(2));
    stored.write(1).store(1, X, Release).store(3, X, SeqCst);
    assert!(stored.load(2, X, Acquire).races(2));
}

#[test]
fn reads_and_neighbouring_bytes_do_not_race() {
    let mut run = Run::new();
    assert!(!run.races(1) && !run.races(2));
    run.checker.join(3, 2);
    assert_eq!(run.race(3, Kind::Write).unwrap().origin.thread, 1);
    let mut write = |thread, bytes| run.checker.access(thread, bytes, Kind::Write, || 0);
    assert!(write(1, 1..3).is_none() && write(4, 3..9).is_none());
    assert_eq!(write(1, 8..9).unwrap().address, 8);
}

#[test]
fn an_atomic_races_with_a_plain_access_unless_both_read() {
    let mut run = Run::new();
    assert!(!run.load(1, DATA, Relaxed).races(2));
    assert!(Run::new().store(1, DATA, SeqCst).races(2));
    let mut run = Run::new();
    run.load(1, DATA, SeqCst);
    assert!(run.checker.free(2, DATA..DATA + 16).is_some());
}

#[test]
fn store_buffering_is_forbidden_only_by_seq_cst_on_both_sides() {
    let stale = |store, fence: Option<Ordering>, load| {
        let mut run = Run::new();
        for (thread, own, other) in [(1, X, Y), (2, Y, X)] {
            run.store(thread, own, store);
            fence.map(|it| run.fence(thread, it));
            if thread == 1 {
                run.load(1, other, load);
            }
        }
        run.stale(2, X, load)
    };
    assert_eq!(stale(Release, None, Acquire), 1);
    assert_eq!(stale(SeqCst, None, Acquire), 1);
    assert_eq!(stale(Relaxed, Some(AcqRel), Relaxed), 1);
    assert_eq!(stale(SeqCst, None, SeqCst), 0);
    assert_eq!(stale(Relaxed, Some(SeqCst), Relaxed), 0);
    // A fence on one side, and accesses on the other.
    let [mut reader_fences, mut writer_fences, mut seen] = [(); 3].map(|()| Run::new());
    reader_fences.store(1, X, SeqCst).fence(2, SeqCst);
    assert_eq!(reader_fences.stale(2, X, Relaxed), 0);
    writer_fences.store(1, X, Relaxed).fence(1, SeqCst);
    assert_eq!(writer_fences.stale(2, X, SeqCst), 0);
    seen.store(1, X, Relaxed).load(3, X, SeqCst);
    assert_eq!(seen.stale(2, X, SeqCst), 0);
}

#[test]
fn no_load_goes_back_behind_what_happened_before_it() {
    let mut run = Run::new();
    run.store(1, X, Relaxed).store(1, X, Relaxed);
    assert_eq!([1, 2].map(|thread| run.stale(thread, X, Relaxed)), [0, 2]);
    let mut load = run.access(X, Relaxed);
    assert_eq!(run.checker.stale_read(&load, 1).value, 1);
    load.age = Some(1);
    run.make(2, load);
    run.store(2, Y, Release).load(3, Y, Acquire);
    assert_eq!(
        [2, 3, 4].map(|thread| run.stale(thread, X, Relaxed)),
        [1, 1, 2]
    );
    run.time += STALE_FOR;
    assert_eq!(run.stale(4, X, Relaxed), 0);
}

#[test]
fn atomics_of_several_sizes_pass_on_each_release() {
    let mut run = Run::new();
    let byte = Atomic {
        bytes: 1,
        written: Some(1),
        ..run.access(X + 1, Release)
    };
    run.write(1).make(1, byte).store(3, X, Relaxed);
    assert_eq!(run.stale(2, X, Acquire), 0);
    assert!(!run.load(2, X, Acquire).races(2));
}

#[test]
fn a_slot_is_used_again_only_after_its_thread() {
    let mut run = Run::new();
    run.write(1).checker.exit(1);
    run.checker.spawn(0, 5);
    assert_eq!(run.race(5, Kind::Read).unwrap().origin.thread, 1);
    run.checker.join(0, 1);
    run.checker.spawn(0, 6);
    assert_eq!(run.race(6, Kind::Write).unwrap().origin.thread, 5);
    assert_eq!(run.race(2, Kind::Read).unwrap().origin.thread, 6);
}
