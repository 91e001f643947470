//! What each lock must achieve in each program.

use bench_everyday::{Company, Program, RwScript, Script};

use super::row::{BASELINE, OURS, Row};

/// A wait this short is never held against a lock.
const NEGLIGIBLE_US: f64 = 100.0;
/// For a 100 µs timeout, and for the end of a first wait.
const PROMPT_US: f64 = 300.0;
/// For a thread that comes now and then to a lock that others keep busy.
const TOLERABLE_US: f64 = 1500.0;

/// The lock besides std's that a bound of `program` refers to.
pub(super) fn second_peer(program: &Program) -> Option<&'static str> {
    match program.script {
        Script::LongHolds => Some("parking_lot-fair"),
        Script::Rw(RwScript::LoneWriter | RwScript::LoneReader) => Some("parking_lot"),
        _ => None,
    }
}

/// Whether a few threads' waits matter more in `program` than the throughput of the rest.
pub(super) fn is_about_waits(program: &Program) -> bool {
    matches!(
        program.script,
        Script::Frame(..)
            | Script::Background
            | Script::Rw(RwScript::Frame | RwScript::Background | RwScript::SleepyReaders)
    )
}

/// The names of the bounds that `own` broke. `all` has the program's other rows.
pub(super) fn missed(program: &Program, own: &Row, all: &[Row]) -> Vec<&'static str> {
    let row_of = |lock: &str| {
        let row: Option<&Row> = all.iter().find(|row| row.lock == lock);
        row.expect("every peer was measured")
    };
    let std: &Row = row_of(BASELINE);
    let peer: &Row = second_peer(program).map_or(std, row_of);
    let is_near = |own: f64, std: f64| own <= (2.0 * std).max(NEGLIGIBLE_US);
    let is_uncontended: bool = matches!(
        program.script,
        Script::ShortLived(_) | Script::PassedOn(_) | Script::SixteenHeld | Script::MillionLocks
    );
    let has_empty_sections: bool = is_uncontended
        || matches!(
            program.script,
            Script::ManyLocks(_) | Script::LockStep | Script::PolledQueue
        );
    let bounds: Vec<(&str, bool)> = match (own.lock.as_str(), program.script) {
        (lock, _) if !OURS.contains(&lock) => Vec::new(),
        (_, Script::Idle) => vec![("wake-ups", own.wake_ups_per_second == Some(0.0))],
        _ if own.slowdown.is_some() => vec![("slowdown", own.slowdown <= Some(1.2))],
        ("qspinlock-steal" | "qspinlock-rw", _) if is_about_waits(program) => vec![
            ("throughput", own.throughput_ratio >= 0.8),
            (
                "p99",
                own.p99_wait_us <= TOLERABLE_US.max(2.0 * std.p99_wait_us),
            ),
        ],
        (_, Script::FirstWait | Script::Timeout | Script::TimedWait) => {
            vec![("median", own.median_wait_us < PROMPT_US)]
        }
        ("asymmetric-rw", _) if program.company != Company::Busy => {
            vec![("throughput", own.throughput_ratio >= 0.7)]
        }
        (_, Script::Rw(RwScript::LoneWriter | RwScript::LoneReader)) => {
            let best: f64 = std.p99_wait_us.min(peer.p99_wait_us);
            vec![("p99", own.p99_wait_us <= best.max(NEGLIGIBLE_US))]
        }
        ("qspinlock-steal", _) | (_, Script::Rw(_)) => vec![
            ("throughput", own.throughput_ratio >= 0.9),
            ("CPU", own.cpu_ratio <= 1.25),
            ("p99", is_near(own.p99_wait_us, std.p99_wait_us)),
            // With no contention the worst wait is only the host's worst interruption.
            (
                "worst",
                is_uncontended || is_near(own.worst_wait_us, std.worst_wait_us),
            ),
        ],
        ("combining", _) => {
            let default = all.iter().find(|row| row.lock == "qspinlock-steal");
            let keeps_up = |default: &Row| own.throughput_ratio >= 0.9 * default.throughput_ratio;
            vec![("throughput", default.is_none_or(keeps_up))]
        }
        ("asymmetric", _) => vec![("throughput", own.throughput_ratio >= 0.75)],
        _ if has_empty_sections => Vec::new(),
        (_, script) => vec![
            ("throughput", own.throughput_ratio >= 0.5),
            ("CPU", own.cpu_ratio <= 2.0),
            (
                "worst",
                !matches!(script, Script::Crowd | Script::LongHolds)
                    || own.worst_wait_us <= 1.5 * peer.worst_wait_us,
            ),
        ],
    };
    let broken = bounds.into_iter().filter(|&(_, holds)| !holds);
    broken.map(|(name, _)| name).collect()
}
