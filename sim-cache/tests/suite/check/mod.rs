//! The schedule search passes our locks and catches faulty ones.
//!
//! Each fixture is a small lock with a `BUG` parameter, so its faulty forms differ from its sound
//! one by the bug alone.

mod mcs;
mod peterson;
mod sleeping;
mod stealing;
mod test_and_set;

use sim_cache::{Check, CheckError, Coverage, Fault, Lock, LockFamily};

/// Makes `$lock<P, BUG>` a `RawLock`, with `Family<BUG>` as its family. Each of its `$field`s is labelled.
macro_rules! fixture {
    ($lock:ident, [$($field:ident),*], $fairness:expr) => {
        impl<P: Platform, const BUG: u8> sim_cache::raw_lock::RawLock for $lock<P, BUG> {
            const NAME: &'static str = stringify!($lock);
            const FAIRNESS: Fairness = $fairness;

            fn is_contended(&self) -> bool {
                false
            }

            fn label_fields(&self) {
                $(self.$field.label(stringify!($field));)*
            }
        }

        struct Family<const BUG: u8>;

        // SAFETY: the lock keeps its state in itself and in the platform.
        unsafe impl<const BUG: u8> sim_cache::LockFamily for Family<BUG> {
            type Lock<P: Platform> = $lock<P, BUG>;
        }
    };
}
use fixture;

fn passes<F: LockFamily>() -> Coverage {
    Check::new().schedules(2_000).run_custom::<F>().unwrap()
}

/// The report of the default search, which must find `fault` and be able to replay it.
fn fails<F: LockFamily>(fault: Fault) -> String {
    let violation = |check: Check| match check.run_custom::<F>() {
        Err(CheckError::Violation(violation)) => violation,
        other => panic!("expected {fault}, but got {other:?}"),
    };
    let found = violation(Check::new());
    assert_eq!(found.fault(), fault, "{found}");
    assert_eq!(
        violation(Check::new().seed(found.seed()).schedules(1)),
        found
    );

    let report = found.to_string();
    println!("{report}");
    assert!(report.contains(&format!(".seed({}).schedules(1)", found.seed())));
    let longest_number = report
        .split(|c: char| !c.is_ascii_hexdigit())
        .map(str::len)
        .max();
    assert!(longest_number <= Some(10), "an address is shown");
    // The schedule may have one lock or two.
    report.replace("mutex0", "mutex").replace("mutex1", "mutex")
}

#[test]
fn every_lock_passes_and_the_search_reaches_its_slow_paths() {
    for &lock in Lock::ALL {
        let coverage = Check::new().schedules(400).run(lock).unwrap();
        let name = lock.name();
        assert_eq!(coverage.schedules, 400);
        assert!(
            coverage.acquisitions > 0 && coverage.stale_reads > 0,
            "{name}"
        );
        let is_asymmetric = name.starts_with("asymmetric");
        let combines = lock == Lock::Combining;
        assert_eq!(coverage.combined > 0, combines, "{name}");
        let sleeps = is_asymmetric || combines || (name.contains('-') && !name.ends_with("-spin"));
        let has_order = !is_asymmetric && !name.ends_with("tas") && !name.contains("-rw");
        assert_eq!(coverage.sleeps > 0, sleeps, "{name}");
        assert_eq!(coverage.timeouts > 0, sleeps, "{name}");
        assert_eq!(coverage.ordered_waits > 0, has_order, "{name}");
        let barges = combines || lock == Lock::QspinlockSteal;
        assert!(coverage.most_overtakes <= barges.into(), "{name}");
        assert_eq!(
            coverage.preference_moves > 0,
            lock == Lock::Asymmetric,
            "{name}"
        );
    }
}

#[test]
fn a_search_is_the_sum_of_its_seeds_in_any_grouping() {
    let steps = |seed, schedules| {
        let check = Check::new().threads(3).seed(seed).schedules(schedules);
        check.run(Lock::QspinlockFair).unwrap().steps
    };
    // The whole is a little more than one batch.
    let (first, rest) = (steps(u64::MAX - 19, 20), steps(0, 990));
    assert_eq!(steps(u64::MAX - 19, 1_010), first + rest);
    assert_ne!(steps(0, 20), first);
}

#[test]
fn thread_counts_work_up_to_the_limit_and_are_refused_past_it() {
    let run = |threads| {
        Check::new()
            .threads(threads)
            .schedules(5)
            .run(Lock::McsPark)
    };
    assert_eq!(run(1).unwrap().sleeps, 0);
    assert!(run(64).unwrap().acquisitions > 5 * 32);
    for threads in [0, 65, usize::MAX] {
        let message = run(threads).unwrap_err().to_string();
        assert_eq!(
            message,
            format!("threads is {threads}, but must be from 1 to 64")
        );
    }
    let none = Check::new().schedules(0).run(Lock::Mcs);
    assert!(matches!(none, Err(CheckError::Invalid(_))));
}
