//! The processors we may use, and the company we keep on them.

use std::io::{self, Read};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::{env, hint, process, thread};

use lock_harness::crew;
use lock_harness::verdict::plural;

/// The CPUs that the process was started on.
pub(crate) static CPUS: LazyLock<Vec<usize>> = LazyLock::new(allowed_cpus);

cfg_select! {
    target_os = "linux" => {
        use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

        fn allowed_cpus() -> Vec<usize> {
            let set: CpuSet = sched_getaffinity(None).expect("a thread can read its own affinity");
            (0..CpuSet::MAX_CPU).filter(|&cpu| set.is_set(cpu)).collect()
        }

        /// Keeps the calling thread on `cpus`.
        pub(crate) fn confine(cpus: &[usize]) {
            let mut set: CpuSet = CpuSet::new();
            cpus.iter().for_each(|&cpu| set.set(cpu));
            if let Err(error) = sched_setaffinity(None, &set) {
                tracing::warn!("a thread could not be pinned to CPUs {cpus:?}: {error}");
            }
        }
    }
    _ => {
        fn allowed_cpus() -> Vec<usize> {
            (0..thread::available_parallelism().map_or(1, usize::from)).collect()
        }

        /// Threads are pinned on Linux only.
        pub(crate) fn confine(_: &[usize]) {}
    }
}

/// Runs `measure`, and warns if the host was short of CPUs just before or after.
pub(crate) fn watched<T>(threads: usize, measure: impl FnOnce() -> T) -> (T, Option<String>) {
    let before: Option<String> = shortfall(threads);
    let result: T = measure();
    let doubt: Option<String> = before.or_else(|| shortfall(threads));
    doubt
        .iter()
        .for_each(|doubt| tracing::warn!("distrust {doubt}"));
    (result, doubt)
}

/// What to distrust, if pinned threads do not get a CPU's time each.
fn shortfall(threads: usize) -> Option<String> {
    let cpus: &[usize] = &CPUS[..threads.min(CPUS.len())];
    crew::shortfall(cpus).map(|cores| {
        format!(
            "the ratios at {}: the host gave {} only {cores:.1} CPUs' time. Try again when it is idle.",
            plural(threads, "thread"),
            plural(cpus.len(), "pinned thread")
        )
    })
}

/// One unrelated busy process on each CPU, for as long as this lives.
pub(crate) struct Neighbours(Vec<Child>);

impl Neighbours {
    pub(crate) fn start() -> io::Result<Self> {
        let mut neighbours: Self = Self(Vec::new());
        for cpu in CPUS.iter() {
            let mut command: Command = Command::new(env::current_exe()?);
            command
                .args(["neighbour", &cpu.to_string()])
                .stdin(Stdio::piped());
            neighbours.0.push(command.spawn()?);
        }
        Ok(neighbours)
    }

    /// A neighbour's life. It ends when its input closes, so it cannot outlive its parent.
    pub(crate) fn be_one(cpu: usize) -> ! {
        thread::spawn(|| {
            let _ = io::stdin().read(&mut [0]);
            process::exit(0);
        });
        confine(
            CPUS.iter()
                .find(|&&allowed| allowed == cpu)
                .map_or(&CPUS, std::slice::from_ref),
        );
        loop {
            hint::black_box(());
        }
    }
}

impl Drop for Neighbours {
    fn drop(&mut self) {
        for child in &mut self.0 {
            // Waiting closes its input first.
            let _ = child.wait();
        }
    }
}
