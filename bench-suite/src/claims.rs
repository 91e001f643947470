//! The targets: which lock must be how much better than which, and where.

use std::time::Duration;

use serde::Serialize;
use sim_cache::Workload;

use crate::cases::{Case, Setting};
use crate::host::CPUS;

#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Group {
    /// The spinning locks
    Spin,
    /// qspinlock::Mutex
    Steal,
    /// The sleeping FIFO mutexes
    Fifo,
    /// The asymmetric mutex
    Asymmetric,
    /// The reader-writer locks
    Rw,
    /// Tail latency and idle cost
    Waiting,
    /// The cases that could embarrass us
    Awkward,
}

/// One interleaved run, and what must hold in it.
pub(crate) struct Trial {
    pub(crate) group: Group,
    pub(crate) name: String,
    pub(crate) setting: Setting,
    pub(crate) neighbours: bool,
    pub(crate) rounds: usize,
    pub(crate) claims: Vec<Claim>,
}

pub(crate) struct Claim {
    pub(crate) lock: &'static str,
    /// The fastest of these is the measure.
    pub(crate) against: &'static [&'static str],
    /// `None` for a row that is only shown.
    pub(crate) target: Option<f64>,
}

const STD: &[&str] = &["std"];
pub(crate) const MAINSTREAM: &[&str] = &["std", "parking_lot", "usync"];
/// parking_lot's `FairMutex` lets spinning threads barge, so it is not among them.
const STRICTLY_FIFO: &[&str] = &[
    "mcslock",
    "mcslock-yield",
    "clhlock-reused",
    "clhlock-yield",
];

const STEAL: &[&str] = &["qspinlock-steal"];
const FIFO: &[&str] = &["qspinlock-fair", "mcs-park", "clh-park"];
const ASYMMETRIC: &[&str] = &["asymmetric"];
const SLEEPING: &[&str] = &[
    "qspinlock-steal",
    "qspinlock-fair",
    "mcs-park",
    "clh-park",
    "asymmetric",
];

pub(crate) fn trials() -> Vec<Trial> {
    [
        spin(),
        steal(),
        fifo(),
        asymmetric(),
        rw(),
        waiting(),
        awkward(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn spin() -> Vec<Trial> {
    let trial =
        |threads: usize| Trial::looping(Group::Spin, threads, 0).claim(&["mcs"], &["mcslock"], 1.0);
    vec![
        trial(1)
            .show(&["mcs-closure"], &["mcslock"])
            .claim(&["clh"], &["clhlock"], 2.0)
            .claim(&["clh"], &["clhlock-reused"], 1.0)
            .claim(&["qspinlock"], MAINSTREAM, 1.7)
            .show(&["spin", "tas"], MAINSTREAM),
        trial(2)
            .show(&["mcs-closure", "qspinlock"], &["mcslock"])
            .claim(&["clh"], &["clhlock-reused"], 1.0),
    ]
}

fn steal() -> Vec<Trial> {
    let trial = |threads: usize, work: u64, target: f64| {
        Trial::looping(Group::Steal, threads, work).claim(STEAL, MAINSTREAM, target)
    };
    let mut trials: Vec<Trial> = [1, 2, 4, 8].map(|threads| trial(threads, 0, 1.0)).into();
    for work in [1, 10] {
        trials.extend([2, 4, 8, 32].map(|threads| trial(threads, work, 0.9)));
    }
    trials
}

fn fifo() -> Vec<Trial> {
    let mut trials: Vec<Trial> = vec![Trial::looping(Group::Fifo, 1, 0).claim(FIFO, STD, 0.85)];
    for work in [1, 10] {
        trials.extend([4, 8, 32].map(|threads| {
            let trial: Trial = Trial::looping(Group::Fifo, threads, work).claim(FIFO, STD, 0.8);
            // The spinning peers take long to stop.
            let trial: Trial = Trial { rounds: 7, ..trial };
            match work {
                1 => trial.claim(FIFO, STRICTLY_FIFO, 10.0),
                _ => trial.show(FIFO, STRICTLY_FIFO),
            }
        }));
    }
    trials
}

fn asymmetric() -> Vec<Trial> {
    let trial = |threads: usize, work: u64| Trial::looping(Group::Asymmetric, threads, work);
    let mut visited: Trial = trial(2, 0).claim(ASYMMETRIC, MAINSTREAM, 1.0);
    visited.name = "1 in 100,000 from a second thread".to_owned();
    visited.setting.workload.preferred_share = Some(1.0 - 1e-5);
    let mut trials: Vec<Trial> = vec![trial(1, 0).claim(ASYMMETRIC, MAINSTREAM, 3.2), visited];
    for work in [0, 1] {
        trials.extend([2, 4, 8].map(|threads| trial(threads, work).claim(ASYMMETRIC, STD, 0.75)));
    }
    trials
}

fn rw() -> Vec<Trial> {
    const PEERS: &[&str] = &["std-rw", "parking_lot-rw"];
    const QUEUED: &[&str] = &["qspinlock-rw"];
    const BIASED: &[&str] = &["asymmetric-rw"];
    let trial = |threads: usize, work: u64, percent: f64| {
        let mut trial: Trial = Trial::looping(Group::Rw, threads, work);
        trial.name += &format!(", {percent}% writes");
        trial.setting.workload.read_share = 1.0 - percent / 100.0;
        trial.rounds = trial.rounds.min(if threads > CPUS.len() { 5 } else { 61 });
        trial
    };
    let no_trap = |trial: Trial| trial.claim(BIASED, &["std-rw"], 0.7);
    let mut trials: Vec<Trial> = vec![
        (trial(1, 0, 0.0).claim(QUEUED, PEERS, 0.95)).claim(BIASED, PEERS, 3.0),
        no_trap(trial(1, 0, 100.0).claim(QUEUED, PEERS, 0.95)),
        (trial(2, 0, 0.0)
            .show(QUEUED, PEERS)
            .claim(BIASED, PEERS, 10.0))
        .claim(BIASED, &["crossbeam-sharded-rw"], 1.0),
    ];
    trials.push(no_trap(trial(1, 0, 1.0)));
    // Here a bias is earned about as often as it is lost.
    trials.extend([1, 2, 8].map(|threads| no_trap(trial(threads, 0, 0.005))));
    for (threads, work) in [(2, 0), (2, 1), (8, 0), (32, 1)] {
        let mixed = |percent: f64| trial(threads, work, percent).claim(QUEUED, PEERS, 0.9);
        trials.extend([1.0, 10.0, 50.0].map(mixed).map(no_trap));
    }
    trials
}

fn waiting() -> Vec<Trial> {
    let trial = |name: &str, case: Case, workload: Workload, ms: u64, rounds: usize| Trial {
        name: name.to_owned(),
        setting: Setting::new(case, workload, Duration::from_millis(ms)),
        rounds,
        ..Trial::looping(Group::Waiting, 1, 0)
    };
    let hog: Workload = Workload::new(2).with_work(2000, 0);
    vec![
        trial("p99 wait beside a 2 µs hog", Case::BesideHog, hog, 200, 7)
            .claim(STEAL, STD, 10.0)
            .claim(FIFO, STD, 50.0)
            .show(
                &[
                    "asymmetric",
                    "mcslock",
                    "parking_lot",
                    "parking_lot-fair",
                    "std",
                ],
                STD,
            ),
        trial(
            "4 waiters blocked for 1 s",
            Case::Blocked,
            Workload::new(5),
            1000,
            1,
        )
        .claim(SLEEPING, &[], 1.0),
    ]
}

fn awkward() -> Vec<Trial> {
    let mut trials: Vec<Trial> = Vec::new();
    let mut add = |name: &str, counts: &[usize], change: fn(&mut Trial)| {
        for &threads in counts {
            let mut trial: Trial = Trial::looping(Group::Awkward, threads, 1);
            trial.name = format!("{name}, {threads} threads");
            trial.setting.duration = Duration::from_millis(100);
            trial.rounds = 5;
            change(&mut trial);
            trials.push(trial.claim(SLEEPING, STD, 1.0 / 3.0).show(STD, STD));
        }
    };
    add("one CPU", &[2, 8], |trial| trial.setting.one_cpu = true);
    add("busy neighbours", &[2, 8, 32], |trial| {
        trial.neighbours = true
    });
    add("nested locks", &[2, 8], |trial| {
        trial.setting.case = Case::Nested
    });
    add("1,000 locks", &[8], |trial| {
        trial.setting.workload.locks = 1000
    });
    add("Condvar queue", &[2, 8], |trial| {
        trial.setting.case = Case::Queue
    });
    trials
}

impl Trial {
    /// `work` is in units of 20 ns inside and 100 ns outside.
    fn looping(group: Group, threads: usize, work: u64) -> Self {
        let workload: Workload = Workload::new(threads).with_work(20 * work, 100 * work);
        // Short samples share the machine's mood. With more threads than CPUs, a sample must
        // outlast many time slices.
        let (ms, rounds): (u64, usize) = match threads {
            1 => (5, 301),
            _ if threads <= CPUS.len() => (5, 61),
            _ => (100, 9),
        };
        let name: String = match (threads, work) {
            (1, 0) => "1 thread".to_owned(),
            (_, 0) => format!("{threads} threads, empty"),
            (_, 1) => format!("{threads} threads, work"),
            _ => format!("{threads} threads, {work}× work"),
        };
        let setting: Setting = Setting::new(Case::Loop, workload, Duration::from_millis(ms));
        Self {
            group,
            name,
            setting,
            neighbours: false,
            rounds,
            claims: Vec::new(),
        }
    }

    fn claim(self, locks: &[&'static str], against: &'static [&'static str], target: f64) -> Self {
        self.with(locks, against, Some(target))
    }

    fn show(self, locks: &[&'static str], against: &'static [&'static str]) -> Self {
        self.with(locks, against, None)
    }

    fn with(
        mut self,
        locks: &[&'static str],
        against: &'static [&'static str],
        target: Option<f64>,
    ) -> Self {
        self.claims.extend(locks.iter().map(|&lock| Claim {
            lock,
            against,
            target,
        }));
        self
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_claim_names_known_locks() {
        for claim in super::trials().iter().flat_map(|trial| &trial.claims) {
            for name in claim.against.iter().chain([&claim.lock]) {
                assert!(crate::Contender::named(name).is_ok(), "{name}");
            }
        }
    }
}
