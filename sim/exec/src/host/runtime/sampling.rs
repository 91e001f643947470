//! Takes the profile's samples. There are never too many, since every other one is dropped as a run grows.

use sim_model::engine::Activity;
use sim_model::engine::observer::{Access, Operation, Origin};
use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use super::state::{Runtime, Thread, Wait};
use super::uses::word_of;
use crate::profile::{Life, Profile, Sample, Stack, State};

const FIRST_INTERVAL: Time = 1000 * NANOSECOND;
/// A run ends with at least half as many, which gives a share to about 3%.
const MOST_MOMENTS: usize = 2048;
/// With very many threads there are fewer.
const MOST_SAMPLES: usize = 1 << 21;

/// Chooses the moments: one at random in each interval, so that they fall in step with no program.
pub(super) struct Clock {
    interval: Time,
    end_of_interval: Time,
    random: fastrand::Rng,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self {
            interval: FIRST_INTERVAL,
            end_of_interval: 0,
            random: fastrand::Rng::with_seed(0),
        }
    }

    pub(super) fn next_moment(&mut self) -> Time {
        self.end_of_interval += self.interval;
        self.end_of_interval - self.random.u64(..self.interval)
    }
}

impl Runtime {
    /// Every thread stands still, and none is behind `moment`.
    pub(super) fn take_samples(&self, moment: Time, clock: &mut Clock) {
        for (core, thread) in self.live_threads() {
            let sample: Sample = self.sample(core, &thread, moment);
            self.profile.borrow_mut().threads[thread.serial]
                .samples
                .push(sample);
        }
        self.unseen.note_host_usage();
        self.writes.moments.update(|moments| moments + 1);
        let count: usize = {
            let moments: &mut Vec<Time> = &mut self.profile.borrow_mut().moments;
            moments.push(moment);
            moments.len()
        };
        // With an odd count the latest is kept, which the threads' `previous` refer to.
        if count % 2 == 1 && count > MOST_MOMENTS.min(MOST_SAMPLES / self.threads.borrow().len()) {
            self.halve();
            clock.interval *= 2;
        }
    }

    #[inline(always)]
    pub(super) fn end_errand(&self, thread: &Thread) {
        if let Some(errand) = thread.errand.take()
            && self.settings.has_profile
        {
            let end: Time = with(|engine| engine.time());
            thread.last_errand.set((end, errand, self.stack_of(thread)));
        }
    }

    fn sample(&self, core: usize, thread: &Thread, moment: Time) -> Sample {
        let activity: Activity = with(|engine| engine.activity(core));
        if thread.has_left_spin() {
            self.close_wait(thread);
        }
        let mut stack: Stack = self.stack_of(thread);
        let state: State = match (thread.wait.get(), thread.errand.get(), activity) {
            (Some(wait), ..) => {
                let samples: usize = wait.samples + 1;
                thread.wait.set(Some(Wait { samples, ..wait }));
                State::Waiting { waker: None }
            }
            (_, Some(State::Waking | State::Spinning) | None, Activity::Preempted) => {
                State::Preempted
            }
            _ if let (until, errand, place) = thread.last_errand.get()
                && moment < until =>
            {
                stack = place;
                errand
            }
            (_, Some(errand), _) => errand,
            (
                ..,
                Activity::Stalled(Access {
                    address,
                    origin,
                    operation,
                    ..
                }),
            ) => {
                if let Origin::Program(own) = origin {
                    stack = own;
                }
                let is_written: bool = self.writes.of(word_of(address)).is_some();
                match self.writes.is_lock(word_of(address)) {
                    true => State::Locking {
                        word: self.number_of(word_of(address)),
                        holder: None,
                    },
                    false => State::Stalled {
                        word: self.number_of(address),
                        is_atomic: operation == Operation::Rmw || is_written,
                    },
                }
            }
            _ if let (until, address, reader) = thread.awaited_load.get()
                && moment < until =>
            {
                stack = reader;
                State::Stalled {
                    word: self.number_of(address),
                    is_atomic: false,
                }
            }
            _ if thread.is_pausing.get() => State::Spinning,
            _ => State::Computing,
        };
        let held: Option<(usize, Stack)> = thread.uses.borrow().held(&self.writes).next();
        Sample {
            state,
            stack,
            holds: held.map(|(word, stack)| (self.number_of(word), stack)),
            previous: thread.previous.replace(thread.serial as u32),
        }
    }

    fn halve(&self) {
        let profile: &mut Profile = &mut self.profile.borrow_mut();
        let kept = |life: &Life| {
            let samples = (life.first..).zip(&life.samples).filter(|it| it.0 % 2 == 0);
            let link = |(moment, sample): (usize, &Sample)| {
                let between: usize = moment.saturating_sub(1);
                let thread: u32 = profile.awaited(sample.previous, between);
                let dropped: Option<&Sample> = profile.threads[thread as usize].at(between);
                Sample {
                    previous: dropped.map_or(thread, |it| it.previous),
                    ..*sample
                }
            };
            samples.map(link).collect()
        };
        let samples: Vec<Vec<Sample>> = profile.threads.iter().map(kept).collect();
        for (life, samples) in profile.threads.iter_mut().zip(samples) {
            (life.first, life.samples) = (life.first.div_ceil(2), samples);
        }
        profile.moments = profile.moments.iter().copied().step_by(2).collect();
        for (_, thread) in self.live_threads() {
            let halved = |wait: Wait| Wait {
                samples: wait.samples.div_ceil(2),
                ..wait
            };
            thread.wait.update(|wait| wait.map(halved));
        }
    }

    /// Ends the waits that are still open.
    pub(super) fn finish_profile(&self, last: Option<&Thread>) {
        for (_, thread) in self.live_threads() {
            self.close_wait(&thread);
        }
        let profile: &mut Profile = &mut self.profile.borrow_mut();
        profile.last = last.map(|thread| thread.previous.get());
    }
}
