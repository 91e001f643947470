//! The `diagnostics` feature. Tests share a process, so each knows its events by its threads' names.

#[allow(unused, reason = "the suite uses the rest")]
#[path = "suite/support/mod.rs"]
mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::HashMap;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Barrier, Once, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use qspinlock::lock_api::{
    self, RawMutex, RawRwLockTimed, RawRwLockUpgrade, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use qspinlock::{Condvar, Mutex, RwLock, diagnostics};
use raw_lock::waiting::EventCount;
use raw_lock::{Globals, Local, Native, Platform};
use support::{Flag, HOUR, Probe, Step, is_within, watching};
use tracing::field::Field;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

type Event = HashMap<&'static str, String>;

/// The subscriber and the allocator both take our locks, as a program's may.
static EVENTS: Mutex<Vec<Event>> = Mutex::new(Vec::new());

struct Collector(&'static Mutex<Vec<Event>>);

impl<S: tracing::Subscriber> Layer<S> for Collector {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut fields = Event::new();
        event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            fields.insert(
                field.name(),
                format!("{value:?}").trim_matches('"').to_owned(),
            );
        });
        self.0.lock().push(fields);
    }
}

struct Counting(Mutex<()>);

#[global_allocator]
static ALLOCATOR: Counting = Counting(Mutex::new(()));
/// Set in the process of a test that forks. The monitor allocates, so the child could find that lock held.
static IS_ALONE: AtomicBool = AtomicBool::new(false);
thread_local!(static ALLOCATED: AtomicUsize = const { AtomicUsize::new(0) });

// SAFETY: it is the system's.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let _guard = (!IS_ALONE.load(Relaxed)).then(|| self.0.lock());
        ALLOCATED.with(|it| it.fetch_add(layout.size(), Relaxed));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        let _guard = (!IS_ALONE.load(Relaxed)).then(|| self.0.lock());
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) };
    }
}

const THRESHOLD: Duration = Duration::from_millis(60);

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    static SET_UP: Once = Once::new();
    SET_UP.call_once(|| {
        diagnostics::set_threshold(THRESHOLD);
        tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(Collector(&EVENTS)),
        )
        .unwrap();
    });
    thread::Builder::new()
        .name(name.to_owned())
        .spawn(work)
        .unwrap()
}

fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "{:#?}",
            EVENTS.lock()
        );
        thread::sleep(Duration::from_millis(2));
    }
}

fn stalls_of(waiter: &str) -> Vec<Event> {
    let events = EVENTS.lock().clone().into_iter();
    events
        .filter(|it| it.get("waiter_thread").is_some_and(|name| name == waiter))
        .collect()
}

fn stall_of(waiter: &str) -> Event {
    eventually(|| stalls_of(waiter).pop())
}

fn deadlocks_of(thread: &str) -> Vec<String> {
    let cycles = EVENTS
        .lock()
        .clone()
        .into_iter()
        .filter_map(|mut it| it.remove("cycle"));
    cycles
        .filter(|cycle| cycle.contains(&format!("{thread} waits")))
        .collect()
}

/// The only report, once there has been time for another.
fn deadlock_of(thread: &str) -> String {
    eventually(|| deadlocks_of(thread).pop());
    stall_of(thread);
    let [cycle] = deadlocks_of(thread).try_into().unwrap();
    cycle
}

fn at(line: u32) -> String {
    format!("{}:{line}", file!())
}

/// One thread runs `$hold`, and keeps its result until another's `$wait` has been reported. Both are on one line.
macro_rules! assert_stall {
    ($lock:ty, |$it:ident| $hold:expr, $wait:expr) => {{
        let $it = leak(<$lock>::default());
        let name = format!("{}-{}", stringify!($lock), line!());
        let guard = $hold;
        let thread = spawn(&name, move || _ = $wait);
        let event = stall_of(&name);
        drop(guard);
        thread.join().unwrap();
        let fields = ["holder_thread", "holders", "holder_at", "waiter_at"];
        let (holder, line) = (thread::current(), at(line!()));
        assert_eq!(
            fields.map(|it| &*event[it]),
            [holder.name().unwrap(), "1", &line, &line]
        );
        let address = usize::from_str_radix(&event["lock"][2..], 16).unwrap();
        assert!(is_within($it, address));
        assert!(event["waited_ms"].parse::<u128>().unwrap() >= THRESHOLD.as_millis());
        assert_eq!((stalls_of(&name).len(), deadlocks_of(&name).len()), (1, 0));
    }};
}

#[test]
fn a_stall_names_both_lines_on_every_mutex() {
    use mcs::LockThen;
    assert_stall! { Mutex<()>, |it| it.lock(), drop(it.lock()) }
    assert_stall! { Mutex<()>, |it| it.try_lock(), it.try_lock_for(HOUR) }
    assert_stall! { qspinlock::FairMutex<()>, |it| it.lock(), drop(it.lock()) }
    assert_stall! { qspinlock::SpinMutex<()>, |it| it.lock(), drop(it.lock()) }
    assert_stall! { mcs::Mutex<()>, |it| it.try_lock(), drop(it.lock()) }
    assert_stall! { mcs::SpinMutex<()>, |it| it.lock(), it.lock_then(|()| ()) }
    assert_stall! { clh::Mutex<()>, |it| it.lock(), it.try_lock_for(HOUR) }
    assert_stall! { asymmetric::Mutex<()>, |it| it.lock(), drop(it.lock()) }
    assert_stall! { asymmetric::FixedMutex<()>, |it| it.lock(), drop(it.lock()) }
    assert_stall! { combining::Mutex<()>, |it| it.lock(), it.with(|()| ()) }
}

#[test]
fn a_stall_names_both_lines_on_every_rwlock() {
    assert_stall! { RwLock<()>, |it| it.read(), drop(it.write()) }
    assert_stall! { RwLock<()>, |it| it.write(), drop(it.read()) }
    assert_stall! { RwLock<()>, |it| it.upgradable_read(), drop(it.upgradable_read()) }
    assert_stall! { RwLock<()>, |it| RwLockWriteGuard::downgrade(it.write()), drop(it.write()) }
    assert_stall! { RwLock<()>, |it| it.read(), RwLockUpgradableReadGuard::upgrade(it.upgradable_read()) }
    assert_stall! { asymmetric::RwLock<()>, |it| it.write(), drop(it.read()) }
    assert_stall! { asymmetric::RwLock<()>, |it| (0..200_000).map(|_| it.read()).last(), drop(it.write()) }
}

#[test]
fn a_wait_on_a_condvar_is_no_stall_and_the_hold_keeps_its_line() {
    let (mutex, condvar) = leak((Mutex::new(()), Condvar::new()));
    let (mut guard, line) = (mutex.lock(), line!());
    assert!(condvar.wait_for(&mut guard, 2 * THRESHOLD).timed_out());
    spawn("after-condvar", || drop(mutex.lock()));
    assert_eq!(stall_of("after-condvar")["holder_at"], at(line));
    assert!(stalls_of(thread::current().name().unwrap()).is_empty());
}

fn cross<R: RawMutex + Sync + 'static>(name: &str) {
    let (locks, barrier) = leak(([(); 3].map(lock_api::Mutex::<R, ()>::new), Barrier::new(3)));
    let line = line!() + 3;
    for number in 0..3 {
        spawn(&format!("{name}-{number}"), move || {
            let _first = locks[number].lock();
            barrier.wait();
            drop(locks[(number + 1) % 3].lock());
        });
    }
    let cycle = deadlock_of(&format!("{name}-0"));
    for number in 0..3 {
        let waits = format!("{name}-{number} waits at {} ", at(line + 2));
        let took = format!("{name}-{number} took at {}", at(line));
        assert!(cycle.contains(&waits) && cycle.contains(&took), "{cycle}");
    }
    spawn(&format!("{name}-late"), || drop(locks[0].lock()));
    stall_of(&format!("{name}-late"));
    assert_eq!(deadlocks_of(&format!("{name}-0")), [cycle]);
}

#[test]
fn a_cycle_is_reported_once() {
    cross::<qspinlock::RawMutex>("barging");
    cross::<mcs::RawMutex>("mcs");
    cross::<clh::RawMutex>("clh");
    cross::<asymmetric::RawMutex>("asymmetric");
    cross::<combining::RawMutex>("combining");
}

#[test]
fn a_thread_can_deadlock_alone() {
    let cases: [(&str, fn()); 4] = [
        ("twice", || {
            let mutex = Mutex::new(());
            drop((mutex.lock(), mutex.lock()));
        }),
        ("write-in-read", || {
            let lock = RwLock::new(());
            drop((lock.read(), lock.write()));
        }),
        ("upgrade-in-read", || {
            let lock = RwLock::new(());
            drop((
                lock.read(),
                RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()),
            ));
        }),
        ("with-in-with", || {
            let mutex = combining::Mutex::new(());
            mutex.with(|()| mutex.with(|()| ()));
        }),
    ];
    for (name, case) in cases {
        spawn(name, case);
        assert!(deadlock_of(name).contains(&format!("which {name} took")));
    }
}

fn read_behind<R: RawRwLockUpgrade + Sync + 'static>(name: &'static str, upgrades: bool) {
    let lock = leak(lock_api::RwLock::<R, ()>::new(()));
    spawn(name, move || {
        let _outer = lock.read();
        let writer = format!("{name}-writer");
        spawn(&writer, move || match upgrades {
            true => drop(RwLockUpgradableReadGuard::upgrade(lock.upgradable_read())),
            false => drop(lock.write()),
        });
        stall_of(&writer);
        drop(lock.read());
    });
    assert!(deadlock_of(name).contains(&format!("behind {name}-writer")));
}

#[test]
fn a_second_read_can_deadlock_behind_a_writer_or_an_upgrade() {
    read_behind::<qspinlock::RawRwLock>("reread", false);
    read_behind::<asymmetric::RawRwLock>("biased-reread", false);
    read_behind::<qspinlock::RawRwLock>("overtaken", true);
}

#[test]
fn an_upgradable_reader_ahead_of_a_writer_is_no_deadlock() {
    let lock = leak(RwLock::new(()));
    let _first = lock.upgradable_read();
    spawn("second", || drop((lock.read(), lock.upgradable_read())));
    stall_of("second");
    spawn("last", || drop(lock.write()));
    stall_of("last");
    assert!(deadlocks_of("second").is_empty());
}

/// A reader, a timed writer, that reader again and a writer, or with `writer_first` the last two the other way
/// round. It returns once the timed writer has given up, with the reader and the other writer.
fn around_a_timed_writer<R>(name: &'static str, writer_first: bool) -> [JoinHandle<()>; 2]
where
    R: RawRwLockTimed<Duration = Duration> + Sync + 'static,
{
    let (lock, barrier) = leak((lock_api::RwLock::<R, ()>::new(()), Barrier::new(2)));
    let reader = spawn(name, || {
        let _outer = lock.read();
        barrier.wait();
        barrier.wait();
        drop(lock.read());
    });
    barrier.wait();
    let [timed, writer] = ["timed", "writer"].map(|part| format!("{name}-{part}"));
    let gives_up = spawn(&timed, || _ = lock.try_write_for(Duration::from_secs(3)));
    stall_of(&timed);
    let read_again = || _ = (barrier.wait(), stall_of(name));
    if !writer_first {
        read_again();
    }
    let last = spawn(&writer, || drop(lock.write()));
    stall_of(&writer);
    if writer_first {
        read_again();
    }
    assert!(gives_up.is_finished() || deadlocks_of(name).is_empty());
    gives_up.join().unwrap();
    [reader, last]
}

#[test]
fn a_reader_between_a_timed_writer_and_a_writer_is_no_deadlock() {
    let queued = around_a_timed_writer::<qspinlock::RawRwLock>("between", false);
    let biased = around_a_timed_writer::<asymmetric::RawRwLock>("biased-between", false);
    (queued.into_iter().chain(biased)).for_each(|it| it.join().unwrap());
    assert!(deadlocks_of("between").is_empty() && deadlocks_of("biased-between").is_empty());
}

#[test]
fn a_deadlock_that_a_timeout_completes_is_reported() {
    around_a_timed_writer::<qspinlock::RawRwLock>("completed", true);
    assert!(deadlock_of("completed").contains("behind completed-writer"));
}

/// The probe on `Native`'s state, where the monitor sees it.
struct Seen;

impl support::probe::State for Seen {
    const HAS_NANOS: bool = false;
    const IS_WATCHED: bool = true;

    fn globals() -> &'static Globals<Probe<Self>> {
        // SAFETY: the platform is no part of their layout.
        unsafe { &*(std::ptr::from_ref(Native::globals()) as *const Globals<Probe<Self>>) }
    }

    fn event_counts() -> &'static [EventCount<Probe<Self>>] {
        static COUNTS: [EventCount<Probe<Seen>>; 64] = [const { EventCount::new() }; _];
        &COUNTS
    }

    fn local() -> NonNull<Local> {
        Native::local()
    }

    fn watch_exit() -> bool {
        Native::watch_exit()
    }
}

#[test]
fn a_reader_that_has_got_in_and_lost_its_processor_is_no_deadlock() {
    type Raw = qspinlock::QRwLock<qspinlock::Park, Probe<Seen>>;
    let (lock, other) = leak((lock_api::RwLock::<Raw, ()>::new(()), Mutex::new(())));
    let [is_inside, may_go] = leak(<[Flag; 2]>::default());
    let guard = lock.write();
    let reader = spawn("preempted", || {
        let _other = other.lock();
        let stop_inside = |_| {
            if lock.is_locked() && !lock.is_locked_exclusive() {
                is_inside.raise();
                may_go.wait();
            }
        };
        watching(stop_inside, || drop(lock.read()));
    });
    stall_of("preempted");
    drop(guard);
    eventually(|| is_inside.is_raised().then_some(()));
    // The writer waits for this one, which waits for the first reader, which seems to wait behind the writer.
    let second = spawn("second-reader", || drop((lock.read(), other.lock())));
    stall_of("second-reader");
    let writer = spawn("drainer", || drop(lock.write()));
    stall_of("drainer");
    may_go.raise();
    for thread in [reader, second, writer] {
        thread.join().unwrap();
    }
    assert!(deadlocks_of("preempted").is_empty());
}

#[test]
fn a_caller_whose_closure_has_run_is_no_deadlock() {
    type Raw = combining::CombiningLock<Probe<Seen>>;
    let (mutex, other) = leak((lock_api::Mutex::<Raw, ()>::new(()), Mutex::new(())));
    let may_go = leak(Flag::default());
    let guard = mutex.lock();
    let combiner = spawn("combiner", || {
        Raw::with(mutex, |()| ());
        drop((mutex.lock(), other.lock()));
    });
    stall_of("combiner");
    let served = spawn("served", move || {
        let _other = other.lock();
        // It stops late in its spin, when it first reads the clock.
        let stop = |step| _ = (step == Step::Clock).then(|| may_go.wait());
        let runner = watching(stop, || Raw::with(mutex, |()| thread::current()));
        assert_eq!(runner.name(), Some("combiner"));
    });
    stall_of("served");
    drop(guard);
    eventually(|| stalls_of("combiner").get(1).cloned());
    may_go.raise();
    for thread in [combiner, served] {
        thread.join().unwrap();
    }
    assert!(deadlocks_of("served").is_empty());
}

#[test]
fn a_timed_wait_is_no_deadlock() {
    spawn("timed", || {
        let mutex = Mutex::new(());
        drop((mutex.lock(), mutex.try_lock_for(HOUR)));
    });
    stall_of("timed");
    assert!(deadlocks_of("timed").is_empty());
}

#[test]
fn a_forgotten_guard_is_named_and_makes_no_false_deadlock() {
    let place = Box::leak(Box::new(Mutex::new(())));
    let (sender, receiver) = mpsc::channel();
    let (go, gate) = mpsc::channel::<()>();
    spawn("forgetful", move || {
        std::mem::forget(place.lock());
        *place = Mutex::new(());
        sender.send(&*place).unwrap();
        gate.recv().unwrap();
        drop(place.lock());
    });
    let _guard = receiver.recv().unwrap().lock();
    go.send(()).unwrap();
    assert_eq!(stall_of("forgetful")["holders"], "2");
    assert!(deadlocks_of("forgetful").is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn a_forked_child_reports_only_its_own_waiters() {
    support::in_child(fork_beside_waiters);
}

#[cfg(target_os = "linux")]
fn fork_beside_waiters() {
    IS_ALONE.store(true, Relaxed);
    let (awaited, twice, fresh) = leak((Mutex::new(()), Mutex::new(()), Mutex::new(())));
    let _guard = awaited.lock();
    spawn("parents", || drop(awaited.lock()));
    spawn("stuck", || drop((twice.lock(), twice.lock())));
    stall_of("parents");
    deadlock_of("stuck");
    let forker = thread::current().name().unwrap().to_owned();
    let in_the_child = || {
        EVENTS.lock().clear();
        diagnostics::set_threshold(THRESHOLD);
        // The thread that forked is the child's own.
        let (ready, line) = (mpsc::channel(), line!() + 2);
        spawn("childs", move || {
            let _guard = fresh.lock();
            ready.0.send(()).unwrap();
            stall_of(&forker);
        });
        ready.1.recv().unwrap();
        drop(fresh.lock());
        assert_eq!(EVENTS.lock().len(), 1);
        assert!(raw_lock::watch::take_deadlocks().is_empty());
        let holders = diagnostics::profile()
            .into_iter()
            .filter_map(|it| it.holder);
        assert_eq!(Vec::from_iter(holders.map(|at| at.line())), [line]);
    };
    assert!(support::child::succeeds_after_a_fork(in_the_child));
}

#[test]
fn the_profile_blames_the_holder_worst_first() {
    let mutex = leak(Mutex::new(()));
    let waited = |line| {
        let profile = diagnostics::profile().into_iter();
        let mut lines = profile
            .enumerate()
            .filter(|it| it.1.holder.is_some_and(|at| at.line() == line));
        lines.next().map(|it| (it.0, it.1.waited))
    };
    let hold = |(guard, line), least: Duration| {
        let waiter = spawn("profiled", || drop(mutex.lock()));
        eventually(|| waited(line).filter(|it| it.1 >= least));
        drop(guard);
        waiter.join().unwrap();
        line
    };
    let start = Instant::now();
    let brief = hold((mutex.lock(), line!()), THRESHOLD);
    let long = hold((mutex.lock(), line!()), 2 * start.elapsed());
    let (brief, long) = (waited(brief).unwrap(), waited(long).unwrap());
    assert!(long.0 < brief.0 && brief.1 + long.1 <= start.elapsed());
}

#[test]
fn an_event_goes_to_the_waiters_own_subscriber_even_if_it_holds_that_ones_lock() {
    let (mutex, own) = leak((Mutex::new(()), Mutex::new(Vec::new())));
    let guard = mutex.lock();
    let waiter = spawn("scoped", || {
        let subscriber = tracing_subscriber::registry().with(Collector(own));
        tracing::subscriber::with_default(subscriber, || drop((own.lock(), mutex.lock())));
    });
    eventually(|| qspinlock::MutexExt::is_contended(own).then_some(()));
    drop(guard);
    waiter.join().unwrap();
    eventually(|| {
        own.lock()
            .iter()
            .find(|it| it["waiter_thread"] == "scoped")
            .cloned()
    });
    assert!(stalls_of("scoped").is_empty());
}

#[test]
fn a_million_locks_take_no_memory_and_leave_no_trace() {
    let locks = leak(Vec::from_iter((0..1_000_000).map(|_| Mutex::new(()))));
    let mut guards = Vec::with_capacity(locks.len());
    let before = ALLOCATED.with(|it| it.load(Relaxed));
    guards.extend(locks.iter().map(|it| it.lock()));
    guards.clear();
    assert_eq!(ALLOCATED.with(|it| it.load(Relaxed)), before);
    assert_stall! { Mutex<()>, |it| it.lock(), drop(it.lock()) }
    let (guard, line) = (locks[0].lock(), line!());
    spawn("after-a-million", || drop(locks[0].lock()));
    let event = stall_of("after-a-million");
    assert_eq!(
        (&event["holder_at"], &event["holders"][..]),
        (&at(line), "1")
    );
    drop(guard);
}
