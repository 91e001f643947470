//! Notes what each thread is doing at some thousand moments.

mod retries;
mod sampling;
mod state;
mod waits;

use sim_model::engine::operations::with;

use super::locks::{Change, word_of};
use crate::host::runtime::events::{AtomicOperation, Event};
use crate::host::runtime::process::Thread;
use crate::record::{Life, Profile, State};
pub(crate) use state::Profiler;
use state::{Until, Watched};

impl Profiler {
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        self.threads.observe(event);
        let own = || self.threads.of(thread);
        match event {
            Event::Step(Some(path)) => own().is_pausing.set(path.pauses != 0),
            Event::Miss { address, until } => own().last_miss.set(Some(Until {
                end: until,
                stack: thread.call_stack(),
                what: address,
            })),
            Event::Atomic(effect) => {
                let word: usize = word_of(effect.atomic.address);
                match Change::of(effect) {
                    Some(change) => self.note_write(thread, word, change, effect.time),
                    None if effect.is_look() => self.note_look(thread, word, effect.old),
                    None => {}
                }
                if let AtomicOperation::CompareExchange { expected } = effect.atomic.operation {
                    self.note_exchange(thread, effect, expected);
                }
            }
            Event::Spawning(_) => own().in_kernel.set(Some(State::StartingThread)),
            Event::Spawned(child) => self.begin_life(thread, child),
            Event::Start => own().in_kernel.set(None),
            Event::Exit => self.note_exit(thread),
            Event::SystemCall(libc::SYS_sched_yield) => own().in_kernel.set(Some(State::Spinning)),
            Event::Wait(wait) => self.begin_sleep(thread, wait),
            Event::WaitEnded(wait) => self.end_sleep(thread, wait),
            Event::Waking { address } => self.note_waking(thread, address),
            Event::Woke(sleeper) => self.note_wake(thread, sleeper),
            Event::Resume if let Some(what) = own().in_kernel.take() => {
                own().last_call.set(Some(Until {
                    end: with(|engine| engine.time()),
                    stack: thread.call_stack(),
                    what,
                }))
            }
            _ => {}
        }
    }

    fn begin_life(&self, parent: &Thread, child: &Thread) {
        let new: &Watched = &self.threads.of(child);
        new.in_kernel.set(Some(State::StartingThread));
        new.previous.set(self.threads.of(parent).previous.get());
        let profile: &mut Profile = &mut self.profile.borrow_mut();
        (profile.threads).resize_with(self.process.thread_names.borrow().len(), Life::default);
        profile.threads[child.serial] = Life {
            parent: parent.serial as u32,
            started_at: child.started_at,
            first: profile.moments.len(),
            ..Life::default()
        };
    }

    /// `last` is the thread that ends the run.
    pub(super) fn finish(&self, last: Option<&Thread>) -> Profile {
        (self.process.live_threads().iter()).for_each(|thread| self.close_wait(thread));
        let mut profile: Profile = self.profile.take();
        for (life, name) in profile
            .threads
            .iter_mut()
            .zip(&*self.process.thread_names.borrow())
        {
            life.name.clone_from(name);
        }
        profile.last = last.map(|thread| self.threads.of(thread).previous.get());
        profile
    }
}
