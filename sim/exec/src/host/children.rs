//! Ends the processes that a run leaves behind.

use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{
    Pid, Signal, WaitOptions, getpid, kill_process, set_child_subreaper, waitpid,
};

/// It works on the process's main thread, to which orphans come.
pub(super) struct Children {
    /// A shell may have given us some, as for `2> >(tee log)`.
    spared: Vec<Pid>,
}

fn list() -> Vec<Pid> {
    let text: String = fs::read_to_string("/proc/thread-self/children").unwrap_or_default();
    let ids = text.split_whitespace().flat_map(str::parse);
    ids.filter_map(Pid::from_raw).collect()
}

impl Children {
    /// From here on a descendant whose parent ends becomes this process's child.
    pub(super) fn adopt() -> Self {
        _ = set_child_subreaper(Some(getpid()));
        Self { spared: list() }
    }

    /// Kills those that have not ended after `grace`, and returns whether there were any.
    pub(super) fn end(&self, grace: Duration) -> bool {
        let (start, mut has_killed): (Instant, bool) = (Instant::now(), false);
        loop {
            let mut left: Vec<Pid> = list();
            left.retain(|child| !self.spared.contains(child));
            if left.is_empty() {
                return has_killed;
            }
            for child in left {
                // A child's id is its own until it has been waited for.
                let is_running: bool =
                    matches!(waitpid(Some(child), WaitOptions::NOHANG), Ok(None));
                if is_running && start.elapsed() >= grace {
                    // One that has become another user's is out of reach.
                    if kill_process(child, Signal::KILL).is_err() {
                        return has_killed;
                    }
                    has_killed = true;
                }
            }
            thread::sleep(Duration::from_millis(1));
        }
    }
}
