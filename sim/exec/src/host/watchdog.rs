//! Notices a system call that blocks the host's thread, and with it every simulated one.

use std::fs;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use syscalls::Sysno;

use super::files;
use super::session::Heartbeat;

/// How long the runtime may stand still before the kernel is asked why.
const SUSPICIOUS_TIME: Duration = Duration::from_secs(2);

const BLOCKED_IN_C: &str = "deadlock: a thread blocks in C code, on a lock that is not simulated. \
    That stops every simulated thread, so none can release it";

pub(super) struct Watchdog {
    beats: u64,
    still_since: Instant,
    /// The kernel's line on the call that the process has slept in at every look, and since when.
    sleep: Option<(String, Instant)>,
}

impl Watchdog {
    pub(super) fn new() -> Self {
        Self {
            beats: 0,
            still_since: Instant::now(),
            sleep: None,
        }
    }

    /// Whether the runtime has stood still for long, or why the run has to end.
    pub(super) fn look(&mut self, heartbeat: &Heartbeat) -> Result<bool, String> {
        let beats: u64 = heartbeat.beats.load(Relaxed);
        if beats != self.beats || files::is_busy() {
            *self = Self {
                beats,
                ..Self::new()
            };
            return Ok(false);
        }
        let process: u64 = heartbeat.process.load(Relaxed);
        self.sleep = call_asleep_in(process).map(|call| match self.sleep.take() {
            Some(known) if known.0 == call => known,
            _ => (call, Instant::now()),
        });
        let long_sleep = (self.sleep.as_ref()).filter(|it| it.1.elapsed() >= SUSPICIOUS_TIME);
        let words: Vec<&str> = long_sleep.map_or("", |it| &it.0).split(' ').collect();
        match words[0].parse().ok().and_then(Sysno::new) {
            Some(Sysno::futex) if waits_for_itself(&words, heartbeat) => {
                Err(BLOCKED_IN_C.to_owned())
            }
            Some(call) if heartbeat.has_other_work.load(Relaxed) => Err(format!(
                "a thread blocks in the system call {call}, which is not simulated there. That stops \
                 every other thread too"
            )),
            _ => Ok(self.still_since.elapsed() >= SUSPICIOUS_TIME),
        }
    }
}

/// The call's number and arguments. A wait for a disk is no sleep, since it will end.
fn call_asleep_in(process: u64) -> Option<String> {
    let read = |name: &str| fs::read_to_string(format!("/proc/{process}/{name}")).ok();
    read("status").filter(|status| status.contains("\nState:\tS"))?;
    read("syscall")
}

/// Whether a futex is waited on with no timeout, and the process has no real thread to wake it.
fn waits_for_itself(call: &[&str], heartbeat: &Heartbeat) -> bool {
    let process: u64 = heartbeat.process.load(Relaxed);
    let threads: usize = fs::read_dir(format!("/proc/{process}/task")).map_or(0, Iterator::count);
    let is_private = |operation: &str| {
        i32::from_str_radix(operation.trim_start_matches("0x"), 16)
            .is_ok_and(|bits| bits & libc::FUTEX_PRIVATE_FLAG != 0)
    };
    threads as u64 == heartbeat.threads.load(Relaxed)
        && matches!(call, [_, _, operation, _, "0x0", ..] if is_private(operation))
}
