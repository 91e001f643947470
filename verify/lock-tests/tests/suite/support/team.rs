//! Scoped threads that a test can watch. Bodies are boxed, so std's spawning code compiles once.

use std::cell::RefCell;
use std::panic;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
#[cfg(target_os = "linux")]
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

#[cfg(target_os = "linux")]
use lock_tests::system;

pub fn wait_until(condition: impl Fn() -> bool) {
    fn wait(condition: &dyn Fn() -> bool) {
        while !condition() {
            // A yield would hand a whole time slice to any thread that spins.
            thread::sleep(Duration::from_micros(20));
        }
    }
    wait(&condition);
}

#[derive(Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub fn raise(&self) {
        // Release pairs with the Acquire below.
        self.0.store(true, Release);
    }

    pub fn raise_if(&self, condition: bool) {
        if condition {
            self.raise();
        }
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Acquire)
    }

    pub fn wait(&self) {
        wait_until(|| self.is_raised());
    }

    /// For widening a race, where the test holds whichever way it goes.
    pub fn wait_at_most(&self, time: Duration) {
        let end = Instant::now() + time;
        wait_until(|| self.is_raised() || Instant::now() > end);
    }
}

pub(super) type Body<'a> = Box<dyn FnOnce() + Send + 'a>;

pub struct Team<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    handles: RefCell<Vec<ScopedJoinHandle<'scope, ()>>>,
}

/// Runs `body`, then joins its threads. Unlike `thread::scope`, it waits for their destructors.
pub fn team<'env>(body: impl for<'scope> FnOnce(&Team<'scope, 'env>)) {
    fn run<'env>(body: Box<dyn for<'scope> FnOnce(&Team<'scope, 'env>) + '_>) {
        thread::scope(|scope| {
            let team = Team {
                scope,
                handles: RefCell::default(),
            };
            body(&team);
            for handle in team.handles.take() {
                (handle.join()).unwrap_or_else(|failure| panic::resume_unwind(failure));
            }
        });
    }
    run(Box::new(body));
}

/// Runs `body` on a new thread, which has ended by the time this returns.
pub fn elsewhere<T: Send>(body: impl FnOnce() -> T + Send) -> T {
    fn run(body: Body<'_>) {
        team(|team| drop(team.spawn_boxed(body)));
    }
    let mut result = None;
    run(Box::new(|| result = Some(body())));
    result.unwrap()
}

impl<'scope> Team<'scope, '_> {
    pub fn spawn(&self, body: impl FnOnce() + Send + 'scope) -> Arc<Worker> {
        self.spawn_boxed(Box::new(body))
    }

    fn spawn_boxed(&self, body: Body<'scope>) -> Arc<Worker> {
        let worker = Arc::new(Worker::default());
        let own = worker.clone();
        self.handles.borrow_mut().push(self.scope.spawn(move || {
            #[cfg(target_os = "linux")]
            own.id.store(system::thread_id(), Relaxed);
            body();
            own.finished.raise();
        }));
        worker
    }
}

#[derive(Default)]
pub struct Worker {
    #[cfg(target_os = "linux")]
    id: AtomicI32,
    pub finished: Flag,
}

impl Worker {
    /// For a test that holds either way, and says more of a sleeper. Only Linux can tell for certain.
    pub fn await_sleep(&self) {
        cfg_select! {
            target_os = "linux" => { wait_until(|| self.switches_if_asleep().is_some()) }
            _ => { thread::sleep(Duration::from_millis(20)) }
        }
    }
}

#[cfg(target_os = "linux")]
impl Worker {
    fn id(&self) -> i32 {
        wait_until(|| self.id.load(Relaxed) != 0);
        self.id.load(Relaxed)
    }

    pub fn signal(&self, signal: i32) {
        system::signal_thread(self.id(), signal);
    }

    /// Breaks the thread out of any sleep, with a handler that does nothing.
    pub fn interrupt(&self) {
        extern "C" fn ignore(_: i32) {}
        system::on_signal(libc::SIGUSR2, ignore);
        self.signal(libc::SIGUSR2);
    }

    /// The kernel's count of the thread's context switches, if it is asleep.
    pub fn switches_if_asleep(&self) -> Option<u64> {
        let status =
            std::fs::read_to_string(format!("/proc/self/task/{}/status", self.id())).unwrap();
        let counts = status
            .lines()
            .filter_map(|line| line.split_once("ctxt_switches:"));
        let switches = counts
            .map(|(_, count)| count.trim().parse::<u64>().unwrap())
            .sum();
        status.contains("State:\tS").then_some(switches)
    }
}
