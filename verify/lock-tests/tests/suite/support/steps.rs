//! Watches the steps that a lock takes on the probe, and holds threads up between them.

use std::ptr::{from_mut, null_mut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize, compiler_fence};
use std::time::Duration;

use raw_lock::lock_api::Mutex;
use raw_lock::waiting::convoy;
use raw_lock::{Event, MutexExt, Platform};

use super::team::Body;
use super::{Flag, HOUR, Lock, Team, Worker, wait_until};

/// Reported just after it happens, except for `Timer` and `Sleep`. The numbers are addresses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Load(usize),
    Store(usize),
    Modify(usize),
    Fence,
    Handshake,
    Clock,
    Yield,
    Wake(usize),
    /// The next sleep ends by itself after this long.
    Timer(Duration),
    Sleep(usize),
    Told(Event),
}

impl Step {
    pub fn accessed(self) -> Option<usize> {
        match self {
            Self::Load(address) | Self::Store(address) | Self::Modify(address) => Some(address),
            _ => None,
        }
    }

    /// The address of the node that the thread is about to queue with.
    pub fn node(self) -> Option<usize> {
        match self {
            Self::Told(Event::Node { address, .. }) => Some(address),
            _ => None,
        }
    }

    pub fn is_queued(self) -> bool {
        self == Self::Told(Event::Queued)
    }

    pub fn is_sleep(self) -> bool {
        matches!(self, Self::Sleep(_))
    }
}

type Watcher = &'static mut dyn FnMut(Step);

thread_local! {
    /// One word, so that a signal handler cannot find it half written.
    static WATCHER: AtomicPtr<Watcher> = const { AtomicPtr::new(null_mut()) };
}

/// Runs `body`, calling `watcher` on this thread at each step. It may hold the thread up.
pub fn watching<T>(mut watcher: impl FnMut(Step), body: impl FnOnce() -> T) -> T {
    let mut watcher: &mut dyn FnMut(Step) = &mut watcher;
    let _restore = Restore::after(from_mut(&mut watcher).cast());
    body()
}

/// Puts the former watcher back when it is dropped.
struct Restore(*mut Watcher);

impl Restore {
    fn after(watcher: *mut Watcher) -> Self {
        // Not a swap, which would be a fence in the lock under test.
        let former = Self(WATCHER.with(|it| it.load(Relaxed)));
        // A handler that finds the pointer also finds what it points to.
        compiler_fence(SeqCst);
        WATCHER.with(|it| it.store(watcher, Relaxed));
        former
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        WATCHER.with(|it| it.store(self.0, Relaxed));
    }
}

pub(super) fn report(step: Step) {
    // Taken out meanwhile, so that a watcher may use locks itself.
    let former = Restore::after(null_mut());
    // SAFETY: `watching` takes its watcher out again before that ends, and no other call has it now.
    if let Some(watcher) = unsafe { former.0.as_mut() } {
        watcher(step);
    }
}

/// The steps that `body` takes.
pub fn steps_of(body: impl FnOnce()) -> impl Iterator<Item = Step> {
    let mut steps = Vec::new();
    watching(|step| steps.push(step), body);
    steps.into_iter()
}

pub fn handshakes(body: impl FnOnce()) -> usize {
    steps_of(body).filter(|&it| it == Step::Handshake).count()
}

/// Counts the sleeps that a lock gives a timer of its own. Those of a thread that stands aside do not count,
/// since it has no place in a queue yet.
#[derive(Default)]
pub struct Timers(AtomicUsize);

impl Timers {
    /// The watcher for one thread, on platform `P`.
    pub fn watcher<P: Platform>(&self) -> impl FnMut(Step) + Send {
        let (mut has_timer, mut is_aside) = (false, false);
        move |step| match step {
            Step::Timer(time) => has_timer = time < HOUR / 2,
            Step::Told(Event::Queued) => is_aside = false,
            Step::Sleep(address) => {
                is_aside |= convoy::is_aside::<P>(address);
                let counts = std::mem::take(&mut has_timer) && !is_aside;
                self.0.fetch_add(counts.into(), Relaxed);
            }
            _ => {}
        }
    }

    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// Holds a thread up, as if it had lost its processor.
#[derive(Default)]
struct Stall {
    begun: AtomicUsize,
    ended: AtomicUsize,
}

impl Stall {
    /// For the thread's watcher.
    fn here(&self) {
        let number = self.begun.fetch_add(1, Relaxed);
        wait_until(|| self.ended.load(Relaxed) > number);
    }

    fn wait(&self) {
        wait_until(|| self.begun.load(Relaxed) > self.ended.load(Relaxed));
    }
}

/// A thread that is held up until this is dropped.
#[must_use]
pub struct Stopped(Arc<Stall>);

impl Stopped {
    pub fn run_to_next(&self) {
        self.0.ended.fetch_add(1, Relaxed);
        self.0.wait();
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        self.0.ended.store(usize::MAX, Relaxed);
    }
}

impl<'scope> Team<'scope, '_> {
    /// Starts `body`, and returns once it has come to a step that is `wanted`.
    pub fn run_until(
        &self,
        mut wanted: impl FnMut(Step) -> bool + Send + 'scope,
        body: impl FnOnce() + Send + 'scope,
    ) -> Arc<Worker> {
        let reached = Arc::new(Flag::default());
        let own = reached.clone();
        let worker = self.spawn(move || watching(|step| own.raise_if(wanted(step)), body));
        reached.wait();
        worker
    }

    /// The same, but it holds the thread up at each such step.
    pub fn stop_at(
        &self,
        mut wanted: impl FnMut(Step) -> bool + Send + 'scope,
        body: impl FnOnce() + Send + 'scope,
    ) -> Stopped {
        self.stopped(|stall| watching(move |step| _ = wanted(step).then(|| stall.here()), body))
    }

    /// Has a new thread keep the guard that `take` returns.
    pub fn hold<G>(&self, take: impl FnOnce() -> G + Send + 'scope) -> Stopped {
        self.stopped(|stall| _ = (take(), stall.here()))
    }

    fn stopped(&self, body: impl FnOnce(&Stall) + Send + 'scope) -> Stopped {
        let stall = Arc::new(Stall::default());
        let own = stall.clone();
        self.spawn(move || body(&own));
        stall.wait();
        Stopped(stall)
    }

    /// Starts a thread that waits for the held `mutex`, and returns once it has its place in line.
    pub fn enqueue<R: Lock, T>(
        &self,
        mutex: &Mutex<R, T>,
        waiter: impl FnOnce() + Send + 'scope,
    ) -> Arc<Worker> {
        self.enqueue_watched(mutex, |_| (), waiter)
    }

    pub fn enqueue_watched<R: Lock, T>(
        &self,
        mutex: &Mutex<R, T>,
        watcher: impl FnMut(Step) + Send + 'scope,
        waiter: impl FnOnce() + Send + 'scope,
    ) -> Arc<Worker> {
        let is_contended = || mutex.is_contended();
        self.enqueue_boxed(&is_contended, Box::new(watcher), Box::new(waiter))
    }

    fn enqueue_boxed(
        &self,
        is_contended: &dyn Fn() -> bool,
        mut watcher: Box<dyn FnMut(Step) + Send + 'scope>,
        waiter: Body<'scope>,
    ) -> Arc<Worker> {
        if is_contended() {
            let has_place = move |step: Step| {
                watcher(step);
                step.is_queued() || step == Step::Handshake
            };
            return self.run_until(has_place, waiter);
        }
        // The first to wait for a preferred thread is in no queue: it holds the general lock.
        let worker = self.spawn(move || watching(watcher, waiter));
        wait_until(is_contended);
        worker
    }
}
