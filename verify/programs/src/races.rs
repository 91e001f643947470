//! Races that a plain run hides, each with its fix. The comparison with shuttle compiles this file with
//! that as its `library`, so it uses only what both have.

use core::cell::UnsafeCell;
use core::hint::black_box;
use core::sync::atomic::Ordering::SeqCst;
use core::time::Duration;

use crate::library::hint::spin_loop;
use crate::library::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use crate::library::sync::{Condvar, Mutex, RwLock, mpsc};
use crate::library::thread;

/// It takes whether it is fixed.
pub(crate) type Race = fn(bool);

pub(crate) const ALL: &[(&str, Race)] = &[
    ("lock-order", lock_order),
    ("three-locks", three_locks),
    ("recursive-read", recursive_read),
    ("check-then-act", check_then_act),
    ("lost-update", lost_update),
    ("lost-wake-up", lost_wake_up),
    ("unchecked-wait", unchecked_wait),
    ("early-publication", early_publication),
    ("aba", aba),
    ("last-owner", last_owner),
    ("torn-read", torn_read),
    ("null-pointer", null_pointer),
    ("reused-barrier", reused_barrier),
    ("lost-count", lost_count),
    ("late-reply", late_reply),
    ("rare-line", rare_line),
    ("long-stall", long_stall),
];

/// Runs `body` on so many threads.
fn together(threads: usize, body: impl Fn(usize) + Sync) {
    thread::scope(|scope| {
        let body = &body;
        (0..threads).for_each(|number| _ = scope.spawn(move || body(number)));
    });
}

/// Each thread takes its own lock and the next one's.
fn ring_of_locks<const THREADS: usize>(is_fixed: bool) {
    let accounts: [Mutex<()>; THREADS] = core::array::from_fn(|_| Mutex::new(()));
    together(THREADS, |from| {
        let mut pair: [usize; 2] = [from, (from + 1) % THREADS];
        if is_fixed {
            pair.sort_unstable();
        }
        let _first = accounts[pair[0]].lock().unwrap();
        let _second = accounts[pair[1]].lock().unwrap();
    });
}

fn lock_order(is_fixed: bool) {
    ring_of_locks::<2>(is_fixed);
}

fn three_locks(is_fixed: bool) {
    ring_of_locks::<3>(is_fixed);
}

fn recursive_read(is_fixed: bool) {
    let settings: RwLock<u64> = RwLock::new(0);
    together(2, |number| match number {
        0 => {
            let outer = settings.read().unwrap();
            let again: u64 = if is_fixed {
                *outer
            } else {
                *settings.read().unwrap()
            };
            assert_eq!(again, *outer);
        }
        _ => *settings.write().unwrap() += 1,
    });
}

fn check_then_act(is_fixed: bool) {
    let balance: Mutex<i64> = Mutex::new(100);
    together(2, |_| {
        let mut guard = balance.lock().unwrap();
        if *guard >= 80 {
            if !is_fixed {
                drop(guard);
                guard = balance.lock().unwrap();
            }
            *guard -= 80;
        }
    });
    assert!(*balance.lock().unwrap() >= 0, "overdrawn");
}

fn add_one(count: &AtomicUsize, is_fixed: bool) {
    match is_fixed {
        true => _ = count.fetch_add(1, SeqCst),
        false => count.store(count.load(SeqCst) + 1, SeqCst),
    }
}

fn lost_update(is_fixed: bool) {
    let count: AtomicUsize = AtomicUsize::new(0);
    together(2, |_| add_one(&count, is_fixed));
    assert_eq!(count.load(SeqCst), 2);
}

fn lost_wake_up(is_fixed: bool) {
    let (is_ready, mutex, condvar) = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
    together(2, |number| match number {
        0 => {
            let mut guard = mutex.lock().unwrap();
            while !is_ready.load(SeqCst) {
                guard = condvar.wait(guard).unwrap();
            }
        }
        _ => {
            let _guard = is_fixed.then(|| mutex.lock().unwrap());
            is_ready.store(true, SeqCst);
            condvar.notify_one();
        }
    });
}

/// Another consumer can take the job between the wake and the lock.
fn unchecked_wait(is_fixed: bool) {
    let (jobs, condvar): (Mutex<Vec<u64>>, Condvar) = (Mutex::new(Vec::new()), Condvar::new());
    together(3, |number| {
        let mut queue = jobs.lock().unwrap();
        if number == 0 {
            queue.push(1);
            condvar.notify_one();
            drop(queue);
            jobs.lock().unwrap().push(2);
            return condvar.notify_one();
        }
        while queue.is_empty() {
            queue = condvar.wait(queue).unwrap();
            if !is_fixed {
                break;
            }
        }
        queue.pop().expect("a job");
    });
}

struct Slot(UnsafeCell<u64>);

// SAFETY: only where the race is fixed. The others run on one real thread, under a tool.
unsafe impl Sync for Slot {}

fn early_publication(is_fixed: bool) {
    let (is_full, slot): (AtomicBool, &Slot) = (AtomicBool::new(false), &Slot(UnsafeCell::new(0)));
    // SAFETY: as for `Slot`.
    together(2, |number| unsafe {
        let value: *mut u64 = black_box(slot).0.get();
        if number == 0 {
            is_full.store(!is_fixed, SeqCst);
            value.write_volatile(7);
            is_full.store(true, SeqCst);
        } else if is_full.load(SeqCst) {
            assert_eq!(value.read_volatile(), 7);
        }
    });
}

/// A Treiber stack of free slots. The fix counts the changes, in the head's upper bits.
fn aba(is_fixed: bool) {
    const SLOTS: usize = 3;
    let head: AtomicUsize = AtomicUsize::new(0);
    let next: [AtomicUsize; SLOTS] = core::array::from_fn(|slot| AtomicUsize::new(slot + 1));
    let is_used: [AtomicBool; SLOTS] = core::array::from_fn(|_| AtomicBool::new(false));
    let replace = |old: usize, slot: usize| {
        let count: usize = (old >> 8) + usize::from(is_fixed);
        (head.compare_exchange(old, count << 8 | slot, SeqCst, SeqCst)).is_ok()
    };
    let pop = || loop {
        let old: usize = head.load(SeqCst);
        if replace(old, next[old & 0xff].load(SeqCst)) {
            assert!(!is_used[old & 0xff].swap(true, SeqCst), "handed out twice");
            break old & 0xff;
        }
    };
    let push = |slot: usize| {
        is_used[slot].store(false, SeqCst);
        while let old = head.load(SeqCst)
            && let () = next[slot].store(old & 0xff, SeqCst)
            && !replace(old, slot)
        {}
    };
    together(2, |number| {
        let first: usize = pop();
        if number == 1 {
            pop();
            push(first);
        }
    });
    pop();
}

fn last_owner(is_fixed: bool) {
    let (owners, frees): (AtomicUsize, AtomicUsize) = (AtomicUsize::new(2), AtomicUsize::new(0));
    together(2, |_| {
        let left: usize = owners.fetch_sub(1, SeqCst) - 1;
        if (if is_fixed { left } else { owners.load(SeqCst) }) == 0 {
            frees.fetch_add(1, SeqCst);
        }
    });
    assert_eq!(frees.load(SeqCst), 1);
}

/// A sequence lock whose reader forgets that an odd version is a write under way.
fn torn_read(is_fixed: bool) {
    let [version, low, high]: [AtomicUsize; 3] = core::array::from_fn(|_| AtomicUsize::new(0));
    together(2, |number| {
        if number == 0 {
            for word in [&version, &low, &high, &version] {
                word.fetch_add(1, SeqCst);
            }
            return;
        }
        let [before, low, high, after] =
            [&version, &low, &high, &version].map(|it| it.load(SeqCst));
        if before == after && !(is_fixed && before % 2 == 1) {
            assert_eq!(low, high);
        }
    });
}

fn null_pointer(is_fixed: bool) {
    let mut value: u64 = 7;
    let current: AtomicPtr<u64> = AtomicPtr::new(&raw mut value);
    together(2, |number| {
        let checked: *mut u64 = current.load(SeqCst);
        if number == 1 {
            current.store(core::ptr::null_mut(), SeqCst);
        } else if !checked.is_null() {
            let pointer: *mut u64 = if is_fixed {
                checked
            } else {
                current.load(SeqCst)
            };
            // SAFETY: only where the race is fixed. The other is to crash.
            black_box(unsafe { pointer.read_volatile() });
        }
    });
}

/// The last to arrive lets the others go before it has reset the count.
fn reused_barrier(is_fixed: bool) {
    let (arrived, round): (AtomicUsize, AtomicUsize) = (AtomicUsize::new(0), AtomicUsize::new(0));
    together(2, |_| {
        for own in 0..2 {
            if arrived.fetch_add(1, SeqCst) == 1 {
                round.fetch_add(usize::from(!is_fixed), SeqCst);
                arrived.store(0, SeqCst);
                round.fetch_add(usize::from(is_fixed), SeqCst);
            }
            while round.load(SeqCst) == own {
                spin_loop();
            }
        }
    });
}

/// The endless loop keeps changing an atomic, as it takes a lock each time.
fn lost_count(is_fixed: bool) {
    let (done, status): (AtomicUsize, Mutex<u64>) = (AtomicUsize::new(0), Mutex::new(0));
    together(3, |number| match number {
        0 => {
            while done.load(SeqCst) < 2 {
                *status.lock().unwrap() += 1;
                thread::yield_now();
            }
        }
        _ => add_one(&done, is_fixed),
    });
}

/// The reply to a request that has timed out is taken for that to the next.
fn late_reply(is_fixed: bool) {
    let ((ask, requests), (answer, replies)) = (mpsc::channel::<u64>(), mpsc::channel::<u64>());
    let server = thread::spawn(move || requests.iter().for_each(|it| _ = answer.send(it)));
    for request in 0..2 {
        ask.send(request).unwrap();
        while let Ok(reply) = replies.recv_timeout(Duration::from_millis(50)) {
            assert!(reply == request || is_fixed, "the wrong reply");
            if reply == request {
                break;
            }
        }
    }
    drop(ask);
    server.join().unwrap();
}

/// Four threads count correctly a thousand times each, and once not.
fn rare_line(is_fixed: bool) {
    let [busy, is_set_up, set_ups]: [AtomicUsize; 3] =
        core::array::from_fn(|_| AtomicUsize::new(0));
    together(4, |_| {
        for step in 0..1000 {
            busy.fetch_add(1, SeqCst);
            if step == 500
                && is_set_up.load(SeqCst) == 0
                && (is_set_up.swap(1, SeqCst) == 0 || !is_fixed)
            {
                set_ups.fetch_add(1, SeqCst);
            }
        }
    });
    assert_eq!(set_ups.load(SeqCst), 1);
}

/// A version of eight bits comes round again while a reader is stopped.
fn long_stall(is_fixed: bool) {
    let (version, value): (AtomicUsize, AtomicUsize) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let mask: usize = if is_fixed { usize::MAX } else { 0xff };
    together(2, |number| {
        if number == 1 {
            for step in 1..=256 {
                version.store(usize::MAX, SeqCst);
                value.store(step, SeqCst);
                version.store(step & mask, SeqCst);
            }
            return;
        }
        let [before, first, second, after] =
            [&version, &value, &value, &version].map(|it| it.load(SeqCst));
        assert!(before != after || before == usize::MAX || first == second);
    });
}
