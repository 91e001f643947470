//! What an observer keeps of each thread.

use std::cell::{Ref, RefCell};

use crate::host::runtime::events::Event;
use crate::host::runtime::process::Thread;

/// By the threads' numbers, so that it does not grow with the threads that have ended.
pub(super) struct PerThread<T>(RefCell<Vec<T>>);

impl<T: Default> Default for PerThread<T> {
    /// With the main thread's.
    fn default() -> Self {
        Self(vec![T::default()].into())
    }
}

impl<T: Default> PerThread<T> {
    #[inline(always)]
    pub(super) fn observe(&self, event: Event<'_>) {
        if let Event::Spawned(child) = event {
            let (all, number): (&mut Vec<T>, usize) =
                (&mut self.0.borrow_mut(), child.number.get());
            all.resize_with(all.len().max(number + 1), T::default);
            all[number] = T::default();
        }
    }

    /// It is not to be kept while other threads run.
    #[inline(always)]
    pub(super) fn of(&self, thread: &Thread) -> Ref<'_, T> {
        Ref::map(self.0.borrow(), |all| &all[thread.number.get()])
    }
}
