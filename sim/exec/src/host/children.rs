//! Ends the processes that a run leaves behind.

use std::time::{Duration, Instant};
use std::{fs, ptr, thread};

use libc::pid_t;

/// It works on the process's main thread, to which orphans come.
pub(super) struct Children {
    /// A shell may have given us some, as for `2> >(tee log)`.
    spared: Vec<pid_t>,
}

fn list() -> Vec<pid_t> {
    let text: String = fs::read_to_string("/proc/thread-self/children").unwrap_or_default();
    text.split_whitespace().flat_map(str::parse).collect()
}

impl Children {
    /// From here on a descendant whose parent ends becomes this process's child.
    pub(super) fn adopt() -> Self {
        // SAFETY: the call takes no pointers.
        unsafe { libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) };
        Self { spared: list() }
    }

    /// Kills those that have not ended after `grace`, and returns whether there were any.
    pub(super) fn end(&self, grace: Duration) -> bool {
        let (start, mut has_killed): (Instant, bool) = (Instant::now(), false);
        loop {
            let mut left: Vec<pid_t> = list();
            left.retain(|child| !self.spared.contains(child));
            if left.is_empty() {
                return has_killed;
            }
            for child in left {
                // SAFETY: no status is asked for, and a child's id is its own until it has been waited for.
                unsafe {
                    if libc::waitpid(child, ptr::null_mut(), libc::WNOHANG) == 0
                        && start.elapsed() >= grace
                    {
                        // One that has become another user's is out of reach.
                        if libc::kill(child, libc::SIGKILL) != 0 {
                            return has_killed;
                        }
                        has_killed = true;
                    }
                }
            }
            thread::sleep(Duration::from_millis(1));
        }
    }
}
