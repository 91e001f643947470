//! Real threads that start together.

use std::io;
use std::sync::{Barrier, OnceLock};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use core_affinity::CoreId;

/// The CPUs that this process may use.
pub fn host_cpus() -> Vec<usize> {
    let cpus: Vec<CoreId> = core_affinity::get_core_ids().unwrap_or_default();
    cpus.into_iter().map(|cpu| cpu.id).collect()
}

/// A CPU for each thread, or none if the host has too few.
pub fn own_cpus(threads: usize) -> Vec<usize> {
    host_cpus().get(..threads).unwrap_or_default().to_vec()
}

/// Runs `body` on so many threads, each with its number, and `meanwhile` on the caller's. Threads are pinned
/// to `cpus` in turn, if there are any. If one cannot be started, none runs `body`.
pub fn run<T: Send>(
    threads: usize,
    cpus: &[usize],
    body: &(dyn Fn(usize) -> T + Sync),
    meanwhile: impl FnOnce(),
) -> io::Result<Vec<T>> {
    let (is_complete, start): (OnceLock<bool>, Barrier) =
        (OnceLock::new(), Barrier::new(threads + 1));
    let member = |number: usize| {
        if let Some(&id) = cpus.iter().cycle().nth(number) {
            core_affinity::set_for_current(CoreId { id });
        }
        is_complete.wait().then(|| {
            start.wait();
            body(number)
        })
    };
    thread::scope(|scope| {
        let members: io::Result<Vec<ScopedJoinHandle<'_, Option<T>>>> = (0..threads)
            .map(|number| thread::Builder::new().spawn_scoped(scope, move || member(number)))
            .collect();
        is_complete.get_or_init(|| members.is_ok());
        let members: Vec<ScopedJoinHandle<'_, Option<T>>> = members?;
        start.wait();
        meanwhile();
        let results = members.into_iter().map(ScopedJoinHandle::join);
        Ok(results
            .filter_map(|it| it.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect())
    })
}

/// How many CPUs' time threads get that are pinned to `cpus`, if that is well short of one each. A
/// hypervisor or a quota can take it away without a trace in the CPU time.
pub fn shortfall(cpus: &[usize]) -> Option<f64> {
    const SPAN: Duration = Duration::from_millis(20);
    /// Far longer than an interrupt.
    const ABSENCE: Duration = Duration::from_micros(100);
    const ENOUGH: f64 = 0.75;
    let end: Instant = Instant::now() + SPAN;
    let presence = |_: usize| {
        let (mut last, mut present): (Instant, Duration) = (Instant::now(), Duration::ZERO);
        while last < end {
            let step: Duration = last.elapsed();
            last += step;
            present += if step < ABSENCE { step } else { Duration::ZERO };
        }
        present.div_duration_f64(SPAN)
    };
    let seen: f64 = run(cpus.len(), cpus, &presence, || ()).ok()?.iter().sum();
    let quota: usize = thread::available_parallelism().map_or(usize::MAX, usize::from);
    let cores: f64 = seen.min(quota as f64);
    (cores < ENOUGH * cpus.len() as f64).then_some(cores)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn threads_that_must_share_a_cpu_fall_short() {
        assert!(super::shortfall(&[super::host_cpus()[0]; 4]).is_some());
    }
}
