//! Notes what each thread is doing at some thousand moments.

mod losses;
mod retries;
mod sampling;
mod state;
mod waits;

use sim_model::engine::operations::with;

use super::sync::Cause;
use crate::host::runtime::events::{AtomicOperation, Event};
use crate::host::runtime::process::Thread;
use crate::record::{Life, Profile, State};
pub(crate) use state::Profiler;
use state::Until;

impl Profiler {
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>, ended: Option<Cause>) {
        self.threads.observe(event);
        match (event, ended) {
            (Event::Woke(sleeper), Some(cause)) => self.note_wake(thread, sleeper, cause),
            (_, Some(cause)) => self.book_wait(thread, cause),
            (_, None) => {}
        }
        let own = || self.threads.of(thread);
        match event {
            Event::Miss { address, until } => own().last_miss.set(Some(Until {
                end: until,
                stack: thread.call_stack(),
                what: address,
            })),
            Event::Atomic(effect)
                if let AtomicOperation::CompareExchange { expected } = effect.atomic.operation =>
            {
                self.note_exchange(thread, effect, expected)
            }
            Event::Mapping => self.last_mapping.set(Some(thread.call_stack())),
            Event::Losses(losses) => self.note_losses(thread, losses),
            Event::Spawning(_) => own().in_kernel.set(Some(State::StartingThread)),
            Event::Spawned(child) => self.begin_life(thread, child),
            Event::Start => own().in_kernel.set(None),
            Event::Exit => self.note_exit(thread),
            Event::SystemCall(libc::SYS_sched_yield) => own().in_kernel.set(Some(State::Spinning)),
            Event::Wait(_) => {
                own().failed_exchange.set(None);
                if self.sync.awaited_word(thread).is_none() {
                    own().in_kernel.set(Some(State::Asleep));
                }
            }
            Event::Waking { address } => self.note_waking(thread, address),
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
        self.threads
            .of(child)
            .in_kernel
            .set(Some(State::StartingThread));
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
        for thread in self.process.live_threads() {
            (self.sync.close_wait(&thread, None)).inspect(|&cause| self.book_wait(&thread, cause));
        }
        // Destructors may still run, and be sampled.
        let mut profile: Profile = self.profile.borrow().clone();
        for (life, name) in profile
            .threads
            .iter_mut()
            .zip(&*self.process.thread_names.borrow())
        {
            life.name.clone_from(name);
        }
        profile.last = last.map(|thread| self.sync.previous(thread));
        profile
    }
}
