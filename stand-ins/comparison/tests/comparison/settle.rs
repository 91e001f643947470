//! Waits until the process's other threads all sleep.

use std::fs::{self, File};
use std::io::Read;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

/// Each test holds this, since the threads of another would keep it from settling.
pub fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "a thread is stuck"
        );
        thread::sleep(Duration::from_micros(20));
    }
}

/// A thread that was seen asleep may be woken by one that is looked at later. So it looks again, and no
/// thread may have run meanwhile. The third look is for one whose switch the kernel had yet to count.
pub fn settle() {
    until(|| switches().is_some_and(|first| (0..2).all(|_| switches().as_ref() == Some(&first))));
}

/// The other threads' counts of context switches, if they all sleep.
fn switches() -> Option<Vec<String>> {
    // SAFETY: it has no preconditions.
    let own = unsafe { libc::gettid() }.to_string();
    let tasks = fs::read_dir("/proc/self/task").unwrap().flatten();
    let counts = |task: fs::DirEntry| {
        let mut buffer = [0; 1 << 14];
        let length = File::open(task.path().join("status")).and_then(|mut it| it.read(&mut buffer));
        let status = str::from_utf8(&buffer[..length.ok()?]).ok()?;
        let start = status.rfind("\nvoluntary_ctxt_switches").unwrap();
        let lines = status[start + 1..].lines().take(2);
        status.contains("\nState:\tS").then(|| lines.collect())
    };
    tasks
        .filter(|task| task.file_name() != *own)
        .map(counts)
        .collect()
}
