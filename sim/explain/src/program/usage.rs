//! What the CPUs' time went to.

use lock_harness::verdict::plural;
use sim_exec::record::{Sample, State};

use super::evidence::Evidence;
use super::findings::Kind;

/// What a thread does, as the verdict and the timeline tell it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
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

impl Activity {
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
    means: [f64; Activity::ALL.len()],
}

impl Evidence<'_> {
    pub(super) fn activity(&self, sample: &Sample) -> Activity {
        match (sample.state, self.blame(sample).map(|it| it.kind)) {
            _ if self.scheduling.has(sample) => Activity::Scheduling,
            (State::Slowed(_), _) => Activity::Slowed,
            (State::Spinning | State::Retrying { .. }, _) => Activity::Spinning,
            (_, Some(Kind::LockTaken)) => Activity::Lock,
            (_, Some(_)) => Activity::Line,
            (State::StartingThread | State::Waking, _) => Activity::Kernel,
            (State::Preempted, _) => Activity::Preempted,
            (State::Waiting { .. } | State::Asleep, _) => Activity::Waiting,
            _ => Activity::Working,
        }
    }

    pub(super) fn usage(&self, cpus: usize, usable: usize) -> Usage {
        let mut means: [f64; Activity::ALL.len()] = [0.0; _];
        for (moment, threads) in self.path.busy.iter().enumerate() {
            let mut counts: [usize; Activity::ALL.len()] = [0; _];
            let lives = threads.iter().map(|&thread| &self.profile.threads[thread]);
            for sample in lives.filter_map(|life| life.at(moment)) {
                counts[self.activity(sample) as usize] += 1;
            }
            counts[Activity::Preempted as usize] = 0;
            counts[Activity::Waiting as usize] = cpus;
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
    pub(super) fn of(&self, activity: Activity) -> f64 {
        self.means[activity as usize]
    }

    pub(super) fn is_empty(&self) -> bool {
        self.means == [0.0; _]
    }

    pub(super) fn text(&self) -> String {
        let (cpus, working): (f64, f64) = (self.cpus as f64, self.of(Activity::Working));
        let percent = |activity: &Activity| (100.0 * self.of(*activity) / cpus).round();
        let mut rest: Vec<Activity> = Activity::ALL[1..].to_vec();
        rest.retain(|it| percent(it) >= 1.0);
        rest.sort_by(|a, b| percent(b).total_cmp(&percent(a)));
        let describe = |it: &Activity| format!("{}% {}", percent(it), it.name());
        let rest: Vec<String> = rest.iter().map(describe).collect();
        let mut text: String = format!(
            "On average {working:.1} of {} did useful work ({}%).",
            plural(self.cpus, "CPU"),
            percent(&Activity::Working)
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
