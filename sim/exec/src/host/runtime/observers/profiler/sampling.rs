//! Takes the profile's samples. There are never too many, since every other one is dropped as a run grows.

use sim_model::engine::Activity;
use sim_model::engine::observer::{Access, Operation, Origin};
use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use super::state::{Clock, Profiler, ThreadState, Until};
use crate::host::runtime::observers::sync::word_of;
use crate::host::runtime::process::Thread;
use crate::record::{Held, Life, Profile, Sample, Stack, State};

const FIRST_INTERVAL: Time = 1000 * NANOSECOND;
/// A run ends with at least half as many, which gives a share to about 3%.
const MOST_MOMENTS: usize = 2048;
/// With very many threads there are fewer.
const MOST_SAMPLES: usize = 1 << 21;

impl Profiler {
    fn interval(&self) -> Time {
        FIRST_INTERVAL << self.clock.borrow().doublings
    }

    pub(crate) fn next_moment(&self) -> Time {
        let interval: Time = self.interval();
        let clock: &mut Clock = &mut self.clock.borrow_mut();
        clock.end_of_interval += interval;
        clock.end_of_interval - clock.random.u64(..interval)
    }

    /// Every thread stands still, and none is behind `moment`.
    pub(crate) fn take_samples(&self, moment: Time) {
        for thread in self.process.live_threads() {
            let sample: Sample = self.sample(&thread, moment);
            self.profile.borrow_mut().threads[thread.serial]
                .samples
                .push(sample);
        }
        self.sync.moments.update(|moments| moments + 1);
        self.profile.borrow_mut().moments.push(moment);
        let count: usize = self.profile.borrow().moments.len();
        // With an odd count the latest is kept, which the threads' `previous` refer to.
        if count % 2 == 1
            && count > MOST_MOMENTS.min(MOST_SAMPLES / self.process.threads.borrow().len())
        {
            self.halve();
            self.clock.borrow_mut().doublings += 1;
        }
    }

    fn sample(&self, thread: &Thread, moment: Time) -> Sample {
        let own: &ThreadState = &self.threads.of(thread);
        let activity: Activity = with(|engine| engine.activity(thread.number.get()));
        (self.sync.close_past_wait(thread)).inspect(|&cause| self.book_wait(thread, cause));
        let mut stack: Stack = thread.call_stack();
        let state: State = match (
            self.sync.awaited_word(thread),
            own.in_kernel.get(),
            activity,
        ) {
            (Some(_), ..) => {
                own.waiting_samples.update(|count| count + 1);
                State::Waiting { waker: None }
            }
            (_, Some(State::Waking | State::Spinning) | None, Activity::Preempted) => {
                State::Preempted
            }
            _ if let Some(call) = own.last_call.get().filter(|it| moment < it.end) => {
                stack = call.stack;
                call.what
            }
            (_, Some(state), _) => state,
            (.., Activity::Stalled(access)) => {
                if let Origin::Program(own) = access.origin {
                    stack = own;
                }
                self.stall_in(access)
            }
            _ if let Some(miss @ Until { what: address, .. }) =
                own.last_miss.get().filter(|it| moment < it.end) =>
            {
                stack = miss.stack;
                State::Stalled {
                    word: self.number_of(address),
                    is_atomic: false,
                }
            }
            _ if self.sync.polls.is_pausing(thread) => State::Spinning,
            _ if let Some((cause, at)) = self.take_loss(own, self.interval()) => {
                stack = at;
                State::Slowed(cause)
            }
            _ => State::Computing,
        };
        Sample {
            state,
            stack,
            holds: self.sync.innermost_lock(thread).map(|hold| Held {
                word: self.number_of(word_of(hold.address)),
                taken_at: hold.stack,
            }),
            previous: self.sync.take_previous(thread),
        }
    }

    fn stall_in(
        &self,
        Access {
            address, operation, ..
        }: Access,
    ) -> State {
        let word: usize = word_of(address);
        match self.sync.words.is_lock(word) {
            true => State::Locking {
                word: self.number_of(word),
                holder: None,
            },
            false => State::Stalled {
                word: self.number_of(address),
                is_atomic: operation == Operation::Rmw || self.sync.words.latest(word).is_some(),
            },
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
        for thread in self.process.live_threads() {
            (self.threads.of(&thread).waiting_samples).update(|count| count.div_ceil(2));
        }
    }
}
