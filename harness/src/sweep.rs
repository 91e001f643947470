//! Many independent jobs on every core of the host, with progress on a terminal.

use std::cell::RefCell;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::progress::Progress;

/// The steps of the bar that each job has.
const STEPS: u64 = 1000;

thread_local! {
    /// The bar of the job that this thread runs, and the steps that it has taken.
    static JOB: RefCell<Option<(Progress, u64)>> = const { RefCell::new(None) };
}

/// Says how far the calling thread's job has come, if it is part of a sweep.
pub fn advance(done: u64, of: u64) {
    JOB.with_borrow_mut(|job| {
        if let Some((bar, taken)) = job {
            let steps: u64 = (STEPS * done.min(of) / of).saturating_sub(*taken);
            bar.advance(steps);
            *taken += steps;
        }
    });
}

/// The results of `work` on each of `jobs`, in order. After an error no more jobs are started.
///
/// Jobs are started from the back, where a sweep has its longest, and each that starts is finished.
/// So the error is that of the hindmost job that fails, however many cores there are.
pub fn sweep<J: Sync, T: Send, E: Send>(
    jobs: &[J],
    work: impl Fn(&J) -> Result<T, E> + Sync,
) -> Result<Vec<T>, E> {
    let cores: usize = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let started: AtomicUsize = AtomicUsize::new(0);
    let bar: Progress = Progress::new(STEPS * jobs.len() as u64, "simulating").ticking();
    let worker = || {
        let mut results: Vec<(usize, Result<T, E>)> = Vec::new();
        while let Some(index) = jobs.len().checked_sub(started.fetch_add(1, Relaxed) + 1) {
            JOB.set(Some((bar.clone(), 0)));
            let result: Result<T, E> = work(&jobs[index]);
            if result.is_err() {
                started.store(jobs.len(), Relaxed);
            }
            results.push((index, result));
            advance(1, 1);
            JOB.set(None);
        }
        results
    };
    let mut results: Vec<(usize, Result<T, E>)> = std::thread::scope(|scope| {
        let others: Vec<_> = (1..cores.min(jobs.len()))
            .map(|_| scope.spawn(worker))
            .collect();
        let mut results: Vec<(usize, Result<T, E>)> = worker();
        for other in others {
            results.extend(
                other
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            );
        }
        results
    });
    results.sort_by_key(|result| result.0);
    let from_the_back = results.into_iter().rev().map(|result| result.1);
    let mut values: Vec<T> = from_the_back.collect::<Result<_, E>>()?;
    values.reverse();
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::sweep;

    #[test]
    fn results_keep_their_order_and_the_error_is_the_hindmost() {
        assert_eq!(sweep(&[1, 2, 3], |&it| Ok::<_, ()>(it)), Ok(vec![1, 2, 3]));
        assert_eq!(sweep(&[1, 2, 3], |&it| Err::<(), _>(it)), Err(3));
    }
}
