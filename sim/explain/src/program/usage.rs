//! What the CPUs' time went to.

use lock_harness::verdict::plural;
use sim_exec::record::{Sample, State};

use super::evidence::Evidence;
use super::findings::Kind;

/// What a thread does, as the verdict and the timeline tell it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Doing {
    Working,
    Spinning,
    Line,
    Lock,
    Kernel,
    Scheduling,
    Slowed,
    Preempted,
    Waiting,
}

impl Doing {
    pub(super) const ALL: [Self; 9] = [
        Self::Working,
        Self::Spinning,
        Self::Line,
        Self::Lock,
        Self::Kernel,
        Self::Scheduling,
        Self::Slowed,
        Self::Preempted,
        Self::Waiting,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Working => "working",
            Self::Spinning => "spinning and retrying",
            Self::Line => "waiting for cache lines",
            Self::Lock => "waiting for locks",
            Self::Kernel => "starting and waking threads",
            Self::Scheduling => "scheduling tasks",
            Self::Slowed => "slowed by the machine's limits",
            Self::Preempted => "waiting for a CPU",
            Self::Waiting => "idle",
        }
    }
}

/// The mean number of CPUs that went to each thing.
#[derive(Default)]
pub(super) struct Usage {
    pub(super) cpus: usize,
    /// Those that the program has threads for.
    pub(super) usable: usize,
    /// Those of them whose threads sleep for a set time, or have nothing to wait for but a timer or input.
    pub(super) resting: f64,
    means: [f64; Doing::ALL.len()],
}

impl Evidence<'_> {
    pub(super) fn doing(&self, sample: &Sample) -> Doing {
        match (sample.state, self.blame(sample).map(|it| it.kind)) {
            _ if self.scheduling.has(sample) => Doing::Scheduling,
            (State::Slowed(_), _) => Doing::Slowed,
            (State::Spinning | State::Retrying { .. }, _) => Doing::Spinning,
            (_, Some(Kind::LockTaken)) => Doing::Lock,
            (_, Some(_)) => Doing::Line,
            (State::StartingThread | State::Waking, _) => Doing::Kernel,
            (State::Preempted, _) => Doing::Preempted,
            (State::Waiting { .. } | State::Asleep, _) => Doing::Waiting,
            _ => Doing::Working,
        }
    }

    pub(super) fn usage(&self, cpus: usize, usable: usize) -> Usage {
        let mut means: [f64; Doing::ALL.len()] = [0.0; _];
        for (moment, threads) in self.path.busy.iter().enumerate() {
            let mut counts: [usize; Doing::ALL.len()] = [0; _];
            for sample in threads
                .iter()
                .filter_map(|&thread| self.profile.threads[thread].at(moment))
            {
                counts[self.doing(sample) as usize] += 1;
            }
            (
                counts[Doing::Preempted as usize],
                counts[Doing::Waiting as usize],
            ) = (0, cpus);
            // Where there are more threads than CPUs, the earlier kinds have them.
            let mut left: usize = cpus;
            for (mean, count) in means.iter_mut().zip(counts) {
                *mean += count.min(left) as f64 / self.path.busy.len() as f64;
                left -= count.min(left);
            }
        }
        let resting = (self.path.busy.iter().zip(&self.path.asleep)).map(|(busy, &asleep)| {
            if busy.is_empty() {
                usable
            } else {
                asleep.min(usable)
            }
        });
        Usage {
            cpus,
            usable,
            resting: resting.sum::<usize>() as f64 / self.path.busy.len().max(1) as f64,
            means,
        }
    }
}

impl Usage {
    pub(super) fn of(&self, doing: Doing) -> f64 {
        self.means[doing as usize]
    }

    pub(super) fn is_empty(&self) -> bool {
        self.means == [0.0; _]
    }

    pub(super) fn text(&self) -> String {
        let (cpus, working): (f64, f64) = (self.cpus as f64, self.of(Doing::Working));
        let percent = |doing: &Doing| (100.0 * self.of(*doing) / cpus).round();
        let mut rest: Vec<Doing> = Doing::ALL[1..]
            .iter()
            .copied()
            .filter(|it| percent(it) >= 1.0)
            .collect();
        rest.sort_by(|a, b| percent(b).total_cmp(&percent(a)));
        let rest: Vec<String> = rest
            .iter()
            .map(|it| format!("{}% {}", percent(it), it.name()))
            .collect();
        let mut text: String = format!(
            "On average {working:.1} of {} did useful work ({}%).",
            plural(self.cpus, "CPU"),
            percent(&Doing::Working)
        );
        if !rest.is_empty() {
            text += &format!("\nThe rest: {}.", rest.join(", "));
        }
        if (2..self.cpus).contains(&self.usable) {
            text += &format!(" It has threads for only {} of the CPUs.", self.usable);
        }
        text
    }
}
