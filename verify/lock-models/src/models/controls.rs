//! Tests of the checker: faults that it must find, and that a stand-in could easily hide.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use raw_lock::Event;

use super::*;

pub(super) const SUBJECT: &str = "control";

type Flag = Atomic<u32, Loom>;

pub(super) fn models() -> Vec<Model> {
    let passes = |scenario: &'static str, body: fn()| Model {
        scenario,
        ..Model::new(SUBJECT, 2, body)
    };
    let fails = |scenario: &'static str, cause: &'static str, body: fn()| Model {
        fails_with: Some(cause),
        ..passes(scenario, body)
    };
    let heavy_fence = || store_buffering(|| _ = Loom::heavy_fence());
    let light_fence = || store_buffering(Loom::light_fence);
    vec![
        passes("release-and-acquire", || message(Release)),
        fails("spinning-orders-nothing", "race", || message(Relaxed)),
        fails("futex-orders-nothing", "race", futex_as_a_barrier),
        fails("lost-wake-up", "deadlock", lost_wake_up),
        fails("endless-retry", "livelock", endless_retry),
        passes("light-and-heavy-fence", heavy_fence),
        fails("two-light-fences", "reordering", light_fence),
        passes("store-racing-a-swap", store_racing_a_swap),
        fails("unordered-stores", "reordering", unordered_stores),
        fails("free-under-a-reader", "race", free_under_a_reader),
        fails("use-after-free", "bad memory", use_after_free),
        fails("use-after-scope", "bad memory", use_after_scope),
        fails("leak", "bad memory", || _ = Doomed::new(0_u8)),
    ]
}

fn spin(flag: &Flag) {
    flag.spin_until::<Spin>(Acquire, |value| value == 1);
}

fn message(order: Ordering) {
    let (data, flag): (Counter, Flag) = (Counter::new(), Flag::new(0));
    let send = || {
        data.bump();
        flag.store(1, order);
    };
    run(&[&send, &|| {
        spin(&flag);
        data.bump();
    }]);
}

/// The sleeper is always asleep before the data is written, and only the wake gets it going.
fn futex_as_a_barrier() {
    let (data, flag): (Counter, Flag) = (Counter::new(), Flag::new(0));
    let sleeper = || {
        flag.sleep(0, None);
        data.bump();
    };
    run_in_order(&[&sleeper, &|| {
        data.bump();
        Loom::wake(flag.address());
    }]);
}

/// The waker can miss the sleeper's mark, and the nap before the long sleep must not hide that.
fn lost_wake_up() {
    let (flag, mark, round): (Flag, Flag, Flag) = (Flag::new(0), Flag::new(0), Flag::new(0));
    let waker = || {
        flag.store(1, Release);
        if mark.load(Acquire) == 1 {
            round.store(1, Release);
            Loom::wake(round.address());
        }
    };
    run(&[&waker, &|| {
        mark.store(1, Release);
        for deadline in [Some(Duration::from_millis(5)), None] {
            if flag.load(Acquire) == 0 {
                round.sleep(0, deadline);
            }
        }
    }]);
}

fn endless_retry() {
    let flag: Flag = Flag::new(0);
    run(&[&|| {
        while flag.load(Acquire) == 0 {
            Loom::yield_now();
        }
    }]);
}

fn store_buffering(other_fence: fn()) {
    let flags: [Flag; 2] = [Flag::new(0), Flag::new(0)];
    let seen: Cell<u32> = Cell::new(0);
    let side = |own: usize, fence: fn()| {
        flags[own].store(1, Relaxed);
        fence();
        let other: u32 = flags[1 - own].load(Relaxed);
        seen.set(seen.get() + other);
    };
    run(&[&|| side(0, Loom::light_fence), &|| side(1, other_fence)]);
    assert!(seen.get() > 0, "reordering: neither side saw the other");
}

/// Runs `first` and then a store of 2, with nothing to order them. Returns the word's last value.
fn outlast(first: fn(&Flag)) -> u32 {
    let (word, step): (Flag, Flag) = (Flag::new(0), Flag::new(0));
    let last: Cell<u32> = Cell::new(0);
    let earlier = || {
        first(&word);
        step.store(1, Relaxed);
        step.spin_until::<Spin>(Acquire, |step| step == 2);
        last.set(word.swap(0, Relaxed));
    };
    run(&[&earlier, &|| {
        step.spin_until::<Spin>(Relaxed, |step| step == 1);
        word.store(2, Relaxed);
        step.store(2, Release);
    }]);
    last.get()
}

fn store_racing_a_swap() {
    let last: u32 = outlast(|word| assert_eq!(word.swap(1, Relaxed), 0));
    assert_eq!(last, 2, "a store came between a swap and what it read");
}

fn unordered_stores() {
    let last: u32 = outlast(|word| word.store(1, Relaxed));
    assert!(last == 2, "reordering: the earlier store came last");
}

/// The free comes later in every execution, but nothing orders it.
fn free_under_a_reader() {
    let (word, done): (Doomed<Flag>, Flag) = (Doomed::new(Flag::new(0)), Flag::new(0));
    let reader = || {
        word.load(Relaxed);
        done.store(1, Relaxed);
    };
    run(&[&reader, &|| {
        spin(&done);
        // SAFETY: the reader's use has started.
        unsafe { word.free() };
    }]);
}

fn use_after_free() {
    let word: Doomed<Flag> = Doomed::new(Flag::new(0));
    // SAFETY: the machine keeps the memory, and stops the later use.
    unsafe { word.free() };
    run(&[&|| _ = word.load(Relaxed)]);
}

fn use_after_scope() {
    let word: Flag = Flag::new(0);
    let (address, size): (usize, usize) = (word.address(), size_of::<Flag>());
    let end_scope = || Loom::observe(Event::Gone { address, size });
    run(&[&end_scope, &|| _ = word.load(Relaxed)]);
}
