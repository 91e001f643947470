//! The critical path: for each moment, the thread whose work the run's end waits for.
//!
//! It is followed back from the end. Where a thread has waited for another, it goes over to that one.
//! A wait for a lock stays on it, since that wait is what a fix would save.

use sim_exec::record::{Life, Profile, Sample, Stack, State};

/// A sample on the path.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub(super) moment: usize,
    pub(super) thread: usize,
    pub(super) sample: &'a Sample,
    /// Its share of the whole run.
    pub(super) share: f64,
}

impl Step<'_> {
    pub(super) fn weighted_stack(&self) -> (Stack, f64) {
        (self.sample.stack, self.share)
    }
}

pub(super) struct Path<'a> {
    pub(super) steps: Vec<Step<'a>>,
    /// For each moment, the threads that are not idle.
    pub(super) busy: Vec<Vec<usize>>,
    /// And how many others could not help, as they sleep for a set time.
    pub(super) asleep: Vec<usize>,
}

pub(super) fn is_busy(sample: &Sample) -> bool {
    !matches!(sample.state, State::Waiting { .. } | State::Asleep)
}

pub(super) fn samples(life: &Life) -> impl Iterator<Item = (usize, &Sample)> {
    (life.first..).zip(&life.samples)
}

impl<'a> Path<'a> {
    pub(super) fn of(profile: &'a Profile) -> Self {
        let moments: usize = profile.moments.len();
        let mut busy: Vec<Vec<usize>> = vec![Vec::new(); moments];
        let mut asleep: Vec<usize> = vec![0; moments];
        for (thread, life) in profile.threads.iter().enumerate() {
            for (moment, sample) in samples(life) {
                asleep[moment] += usize::from(thread != 0 && sample.state == State::Asleep);
                busy[moment].extend(is_busy(sample).then_some(thread));
            }
        }
        let mut steps: Vec<Step<'_>> = Vec::new();
        let mut thread: Option<u32> = profile.last;
        for moment in (0..moments).rev() {
            let sample_of = |thread: usize| profile.threads[thread].at(moment);
            let awaited: Option<usize> =
                thread.map(|thread| profile.awaited(thread, moment) as usize);
            let threads: &[usize] = match awaited.and_then(sample_of).is_some_and(is_busy) {
                true => awaited.as_slice(),
                // Behind a timer no thread is critical, so all count alike.
                false => &busy[moment],
            };
            steps.extend(threads.iter().filter_map(|&thread| {
                Some(Step {
                    moment,
                    thread,
                    sample: sample_of(thread)?,
                    share: 1.0 / (threads.len() * moments) as f64,
                })
            }));
            thread =
                awaited.map(|thread| sample_of(thread).map_or(thread as u32, |it| it.previous));
        }
        steps.reverse();
        Self {
            steps,
            busy,
            asleep,
        }
    }
}
