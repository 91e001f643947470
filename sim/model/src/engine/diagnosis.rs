//! Telling why a run cannot go on.

use super::observer::{Access, Origin};
use super::state::{Engine, Failure, Status, Thread};
use crate::time::{END_OF_TIME, NANOSECOND};

/// Steps without progress that count as spinning for ever: a fixed number, and more for each thread.
const PATIENCE: u64 = 3_000_000;
const PATIENCE_PER_CORE: u64 = 5_000;

impl Engine<'_> {
    /// Notes that a thread has got somewhere.
    #[inline]
    pub fn progress(&mut self) {
        (self.idle_steps, self.progressed_at) = (0, self.now);
    }

    /// Counts a step of the current thread. Returns `false` if that ends the run.
    #[inline]
    pub(super) fn step(&mut self) -> bool {
        self.idle_steps += u64::from(self.now >= self.working_until);
        (self.idle_steps < PATIENCE && self.time() < END_OF_TIME) || self.is_still_patient()
    }

    #[cold]
    fn is_still_patient(&mut self) -> bool {
        if self.time() >= END_OF_TIME {
            self.fail(Failure::OutOfTime);
        } else if self.idle_steps > PATIENCE + PATIENCE_PER_CORE * self.threads.len() as u64
            // The thread that all wait for may yet get a CPU.
            && self.now - self.progressed_at >= 2 * self.scheduler.longest_round(self.prices.tick)
        {
            self.fail(Failure::Livelock(self.describe_threads()));
        }
        !self.stopped
    }

    pub(super) fn fail(&mut self, failure: Failure) {
        self.failure = Some(failure);
        self.stopped = true;
    }

    /// Whether ticks would only pass the CPUs among threads that poll for ever.
    pub(super) fn are_all_waiting(&self) -> bool {
        self.agenda.has_only_ticks() && self.threads.iter().all(|it| it.status != Status::Ready)
    }

    /// To be asked when nothing is left on the agenda.
    pub(super) fn deadlock(&self) -> Option<Failure> {
        let stuck: bool = self.threads.iter().any(|it| it.status != Status::Finished);
        (stuck && !self.scheduler.awaits_choice())
            .then(|| Failure::Deadlock(self.describe_threads()))
    }

    /// One line for each thing that threads are doing.
    fn describe_threads(&self) -> String {
        let mut text: String = format!("at {} ns", self.now / NANOSECOND);
        for (activity, threads) in group_threads(self.threads.iter().map(activity).enumerate()) {
            text += &list_threads(&threads, &activity);
        }
        text
    }
}

/// Each activity with the threads that have it, in the order in which they first come.
pub fn group_threads<T>(threads: impl Iterator<Item = (T, String)>) -> Vec<(String, Vec<T>)> {
    let mut groups: Vec<(String, Vec<T>)> = Vec::new();
    for (thread, activity) in threads {
        match groups.iter_mut().find(|group| group.0 == activity) {
            Some(group) => group.1.push(thread),
            None => groups.push((activity, vec![thread])),
        }
    }
    groups
}

/// A line of a diagnosis.
pub fn list_threads(threads: &[usize], activity: &str) -> String {
    const LISTED: usize = 8;
    let names: Vec<String> = threads.iter().take(LISTED).map(usize::to_string).collect();
    let plural: &str = if threads.len() == 1 { "" } else { "s" };
    let rest: String = match threads.len().saturating_sub(LISTED) {
        0 => String::new(),
        more => format!(" and {more} more"),
    };
    format!("\n  thread{plural} {}{rest}: {activity}", names.join(", "))
}

fn activity(thread: &Thread) -> String {
    let doing: &str = match thread.status {
        Status::Finished => return "finished".to_owned(),
        Status::Polling(_) => "polling a word that does not change",
        Status::Asleep(_) => "asleep",
        Status::Ready | Status::Reading | Status::Missing(_) | Status::Draining(_) => "running",
    };
    match thread.last_access {
        Some(Access {
            origin: Origin::Caller(location),
            ..
        }) => format!("{doing}, last access at {location}"),
        _ => doing.to_owned(),
    }
}
