//! The `diagnostics` feature. Tests share a process, so each knows its events by its threads' names.

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::HashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, Once, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use qspinlock::lock_api::{
    self, RawMutex, RawRwLockUpgrade, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use qspinlock::{Condvar, Mutex, RwLock, diagnostics};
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
thread_local!(static ALLOCATED: AtomicUsize = const { AtomicUsize::new(0) });

// SAFETY: it is the system's.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let _guard = self.0.lock();
        ALLOCATED.with(|it| it.fetch_add(layout.size(), Relaxed));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        let _guard = self.0.lock();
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
        let ($it, name) = (
            leak(<$lock>::default()),
            format!("{}-{}", stringify!($lock), line!()),
        );
        let (holder, waiter) = (thread::current().name().unwrap().to_owned(), name.clone());
        let guard = $hold;
        let thread = spawn(&waiter, move || _ = $wait);
        let event = stall_of(&name);
        drop(guard);
        thread.join().unwrap();
        assert_eq!(
            (&event["holder_thread"], &event["holders"][..]),
            (&holder, "1"),
            "{event:?}"
        );
        assert_eq!(
            [&event["holder_at"], &event["waiter_at"]],
            [&at(line!()); 2],
            "{event:?}"
        );
        let address = usize::from_str_radix(&event["lock"][2..], 16).unwrap();
        assert!(address - std::ptr::from_ref($it).addr() < size_of::<$lock>());
        assert!(event["waited_ms"].parse::<u128>().unwrap() >= THRESHOLD.as_millis());
        assert_eq!((stalls_of(&name).len(), deadlocks_of(&name).len()), (1, 0));
    }};
}

const HOUR: Duration = Duration::from_secs(3600);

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
        assert!(
            cycle.contains(&format!("{name}-{number} waits at {} ", at(line + 2))),
            "{cycle}"
        );
        assert!(
            cycle.contains(&format!("{name}-{number} took at {}", at(line))),
            "{cycle}"
        );
    }
    spawn(&format!("{name}-late"), || drop(locks[0].lock()));
    stall_of(&format!("{name}-late"));
    assert_eq!(deadlocks_of(&format!("{name}-0")), [cycle]);
}

#[test]
fn a_cycle_is_reported_once() {
    cross::<qspinlock::RawMutex>("steal");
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

fn read_behind_a_writer<R: RawRwLockUpgrade + Sync + 'static>(name: &'static str) {
    let lock = leak(lock_api::RwLock::<R, ()>::new(()));
    spawn(name, move || {
        let _outer = lock.read();
        let writer = format!("{name}-writer");
        spawn(&writer, || drop(lock.write()));
        stall_of(&writer);
        drop(lock.read());
    });
    assert!(deadlock_of(name).contains(&format!("behind {name}-writer")));
}

#[test]
fn a_second_read_can_deadlock_behind_a_writer() {
    read_behind_a_writer::<qspinlock::RawRwLock>("reread");
    read_behind_a_writer::<asymmetric::RawRwLock>("biased-reread");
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
