//! What the kernel keeps.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_int;
use std::fs;
use std::path::PathBuf;
use std::rc::Rc;

use libc::pollfd;
use rustc_hash::FxHashMap;
use sim_model::engine::PAGE_BYTES;
use sim_model::time::Time;

use super::random::Random;
use super::releases::Releases;
use crate::Ending;
use crate::host::layout::PROGRAM_FOLDER;
use crate::host::mailbox::SOCKET;
use crate::host::runtime::process::Thread;

/// Where no one wakes a sleeper.
pub(super) const NOWHERE: usize = 1;

#[derive(Default)]
pub(crate) struct Kernel {
    /// The threads that have not been joined or detached, by `pthread_t`.
    pub(super) joinable: RefCell<BTreeMap<usize, Rc<Thread>>>,
    /// What threads that have ended used.
    pub(super) spent_cpu_time: Cell<Time>,
    /// What an `exit` counts as.
    pub(crate) exit: Cell<Ending>,
    /// The most memory that the program may use.
    pub(super) most_bytes: usize,
    /// How far each of the allocator's heaps has been opened.
    pub(super) heap_ends: RefCell<FxHashMap<usize, usize>>,
    /// The shared libraries that have been looked at, each with where it is loaded.
    pub(crate) libraries: RefCell<BTreeSet<(usize, PathBuf)>>,
    pub(super) releases: Releases,
    pub(super) waiters: RefCell<Vec<Waiter>>,
    /// How often they have been told to look again.
    pub(super) second_looks: Cell<u64>,
    /// The count of calls of C code when their descriptors were last looked at.
    pub(super) c_calls_seen: Cell<u64>,
    /// The file descriptors that were open at the start.
    pub(super) inherited: Vec<c_int>,
    /// By their descriptors, of which one may have several.
    pub(super) timers: RefCell<BTreeMap<c_int, Rc<Cell<Timer>>>>,
    pub(super) alarm: Cell<Timer>,
    /// How often in a row it has found every thread asleep.
    pub(super) idle_alarms: Cell<u32>,
    /// For files that have changed, by device and inode.
    pub(super) file_dates: RefCell<FxHashMap<(u64, u64), FileDate>>,
    pub(super) random: RefCell<Random>,
    /// For a criterion benchmark: whether criterion has read its clock.
    pub(super) has_criterion_run: Cell<Option<bool>>,
}

/// A thread that waits for input or output.
pub(super) struct Waiter {
    /// What it sleeps on.
    pub(super) address: usize,
    pub(super) descriptors: Vec<pollfd>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Timer {
    pub(super) clock: libc::clockid_t,
    pub(super) deadline: Option<Time>,
    /// 0 if it does not repeat.
    pub(super) period: Time,
}

/// That of a change, in nanoseconds since 1970.
#[derive(Clone, Copy)]
pub(super) struct FileDate {
    pub(super) real: i128,
    pub(super) simulated: i128,
}

impl Kernel {
    pub(crate) fn new(is_criterion: bool) -> Self {
        // SAFETY: the call takes no pointers.
        let is_open = |descriptor: &c_int| unsafe { libc::fcntl(*descriptor, libc::F_GETFD) } != -1;
        let others = (0..1024).filter(|&it| it != SOCKET && it != PROGRAM_FOLDER);
        Self {
            most_bytes: most_bytes(),
            inherited: others.filter(is_open).collect(),
            has_criterion_run: is_criterion.then_some(false).into(),
            ..Self::default()
        }
    }

    pub(crate) fn seed(&self, key: u128, stream: u64) {
        self.random.replace(Random::new(key, stream));
    }

    pub(crate) fn has_idle_criterion(&self) -> bool {
        self.has_criterion_run.get() == Some(false)
    }
}

/// The simulation needs a fifth as much again, and the host something for itself.
fn most_bytes() -> usize {
    /// The engine has 32 bits for a line.
    const MOST: usize = 32 << 30;
    // SAFETY: the call takes no pointers.
    let host: usize = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) } as usize * PAGE_BYTES;
    let group: Option<usize> = (fs::read_to_string("/sys/fs/cgroup/memory.max").ok())
        .and_then(|it| it.trim().parse().ok());
    (host.min(group.unwrap_or(host)) / 3 * 2).min(MOST)
}
