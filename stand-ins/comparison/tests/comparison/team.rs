//! The threads that make a script's calls.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::calls::{Call, Mode, Scene, Status, Step, THREADS};
use crate::settle::{settle, until};

pub trait Lock: Default + Send + Sync + 'static {
    const MODES: &[Mode];
    /// Whether every read passes a waiting writer.
    const IS_RECURSIVE: bool;

    /// Makes the calls that come through `port`.
    fn serve(&self, port: &Port);

    /// `is_locked` and `is_locked_exclusive`.
    fn flags(&self) -> (bool, bool);
}

/// A thread's end of its line to the test.
pub struct Port {
    calls: Receiver<(Call, Instant)>,
    status: Arc<Mutex<Status>>,
}

impl Port {
    /// Reports the thread's status. Returns its next call, and the time of the expiry.
    pub fn next(&self, status: Status) -> Option<(Call, Instant)> {
        *self.status.lock().unwrap() = status;
        self.calls.recv().ok()
    }
}

struct Member {
    calls: Sender<(Call, Instant)>,
    status: Arc<Mutex<Status>>,
    thread: JoinHandle<()>,
}

impl Member {
    fn status(&self) -> Status {
        *self.status.lock().unwrap()
    }

    fn send(&self, call: Call, expiry: Instant) {
        *self.status.lock().unwrap() = Status::Blocked;
        self.calls.send((call, expiry)).unwrap();
    }
}

/// A timeout may have come before its step.
pub struct TooSlow;

pub struct Team<L> {
    lock: Arc<L>,
    members: [Member; THREADS],
    timeout: Duration,
    /// The thread whose call waits for the expiry, and when that is.
    expiring: Option<(usize, Instant)>,
}

impl<L: Lock> Team<L> {
    /// Runs `script`, and then lets every thread finish. If the machine is too slow for the timeouts, it
    /// starts again with longer ones.
    pub fn run<T>(mut script: impl FnMut(&mut Self) -> Result<T, TooSlow>) -> T {
        let mut timeout = Duration::from_millis(8);
        loop {
            let mut team = Self::new(timeout);
            let result = script(&mut team);
            team.finish();
            match result {
                Ok(result) => return result,
                Err(TooSlow) => timeout *= 4,
            }
        }
    }

    fn new(timeout: Duration) -> Self {
        let lock = Arc::new(L::default());
        let members = std::array::from_fn(|_| {
            let (sender, calls) = mpsc::channel();
            let (lock, status) = (lock.clone(), Arc::new(Mutex::new(Status::Idle)));
            let port = Port {
                calls,
                status: status.clone(),
            };
            let thread = thread::spawn(move || lock.serve(&port));
            Member {
                calls: sender,
                status,
                thread,
            }
        });
        settle();
        Self {
            lock,
            members,
            timeout,
            expiring: None,
        }
    }

    pub fn expiring(&self) -> Option<usize> {
        self.expiring.map(|(thread, _)| thread)
    }

    pub fn take(&mut self, step: Step) -> Result<Scene, TooSlow> {
        match step {
            Step::By(thread, call) => {
                let expiry = Instant::now() + self.timeout;
                if call.expires() {
                    self.expiring = Some((thread, expiry));
                }
                self.members[thread].send(call, expiry);
            }
            Step::Expire => {
                let (thread, expiry) = self.expiring.take().unwrap();
                thread::sleep(expiry.saturating_duration_since(Instant::now()));
                until(|| self.members[thread].status() != Status::Blocked);
            }
        }
        let scene = self.scene();
        if self
            .expiring
            .is_some_and(|(_, expiry)| Instant::now() >= expiry)
        {
            return Err(TooSlow);
        }
        self.expiring
            .take_if(|(thread, _)| scene.threads[*thread] != Status::Blocked);
        Ok(scene)
    }

    fn scene(&self) -> Scene {
        settle();
        let (is_locked, is_locked_exclusive) = self.lock.flags();
        let threads = self.members.each_ref().map(Member::status);
        Scene {
            threads,
            is_locked,
            is_locked_exclusive,
        }
    }

    /// Each thread lets go of what it has or gets, and ends.
    fn finish(self) {
        let threads = self.members.map(|member| member.thread);
        until(|| threads.iter().all(JoinHandle::is_finished));
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert_eq!(self.lock.flags(), (false, false));
    }
}
