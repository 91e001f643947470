//! Coroutines that can suspend from any depth, and are never unwound from outside.

use std::cell::Cell;
use std::marker::PhantomData;
use std::{io, ptr};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

/// The stack of fiber number `index`. Only the pages in use cost memory, but all count against a
/// limit on the address space. So the first few have room for whatever a user's lock does, and the
/// thousands that may follow have twice what a panic's backtrace needs.
fn stack_bytes(index: usize) -> usize {
    if index < 64 { 512 * 1024 } else { 64 * 1024 }
}

thread_local! {
    /// The running fiber's way back to its scheduler. Null in the scheduler.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
}

/// Returns from the [`Fibers::resume`] that runs the caller, until the next one.
///
/// # Safety
///
/// Whoever spawned the fiber expects it to stop here, and perhaps to be abandoned.
#[inline]
pub unsafe fn suspend() {
    let yielder: *const Yielder<(), ()> = YIELDER.get();
    // SAFETY: it is null, or was set by the running fiber, on whose stack it lives.
    unsafe { yielder.as_ref() }
        .expect("only a fiber suspends")
        .suspend(());
    YIELDER.set(yielder);
}

/// Fibers that borrow for `'a`, numbered from 0.
#[derive(Default)]
pub struct Fibers<'a> {
    fibers: Vec<Option<Coroutine<(), (), ()>>>,
    spare_stacks: Vec<DefaultStack>,
    borrows: PhantomData<Cell<&'a ()>>,
}

impl<'a> Fibers<'a> {
    /// Adds a fiber, which starts at its first `resume`.
    ///
    /// # Safety
    ///
    /// A fiber that is unfinished when `self` is cleared or dropped is abandoned: its stack is
    /// freed and no destructor on it runs. Nothing may use what lived there, or any lock that
    /// the fiber was using, afterwards. Dropping such a lock is a use.
    pub unsafe fn spawn(&mut self, body: impl FnOnce() + 'a) -> io::Result<()> {
        let stack: DefaultStack = match self.spare_stacks.pop() {
            Some(stack) => stack,
            None => DefaultStack::new(stack_bytes(self.fibers.len()))?,
        };
        // SAFETY: the caller's promise.
        unsafe { self.put(self.fibers.len(), stack, body) };
        Ok(())
    }

    /// Makes fiber number `index`, in place of any that has ended.
    ///
    /// # Safety
    ///
    /// As for [`spawn`](Self::spawn).
    pub unsafe fn start(
        &mut self,
        index: usize,
        stack_bytes: usize,
        body: impl FnOnce() + 'a,
    ) -> io::Result<()> {
        // SAFETY: the caller's promise.
        DefaultStack::new(stack_bytes).map(|stack| unsafe { self.put(index, stack, body) })
    }

    /// Whether there is a fiber of this number that has not ended.
    #[inline]
    pub fn is_running(&self, index: usize) -> bool {
        matches!(self.fibers.get(index), Some(Some(fiber)) if !fiber.done())
    }

    unsafe fn put(&mut self, index: usize, stack: DefaultStack, body: impl FnOnce() + 'a) {
        let start = move |yielder: &Yielder<(), ()>, ()| {
            YIELDER.set(yielder);
            body();
        };
        self.fibers
            .resize_with(self.fibers.len().max(index + 1), || None);
        // SAFETY: it runs only in `resume`, while `self` and so the borrows are alive.
        self.fibers[index] = Some(unsafe { Coroutine::with_stack_unchecked(stack, start) });
    }

    /// Runs a fiber until it suspends (`false`) or ends (`true`). A panic in it carries on here.
    #[inline]
    pub fn resume(&mut self, index: usize) -> bool {
        let _restore = scopeguard::guard(YIELDER.get(), |outer| YIELDER.set(outer));
        let fiber: &mut Coroutine<(), (), ()> = self.fibers[index].as_mut().expect("it was made");
        fiber.resume(()).as_return().is_some()
    }

    /// Removes every fiber, and keeps the stacks for the next ones.
    pub fn clear(&mut self) {
        // The last first, so that each number gets its own stack again.
        for mut fiber in self.fibers.drain(..).rev().flatten() {
            if fiber.started() {
                // SAFETY: the promise made to `spawn`. Unwinding through a lock would abort.
                unsafe { fiber.force_reset() };
            } else {
                fiber.force_unwind();
            }
            self.spare_stacks.push(fiber.into_stack());
        }
    }
}

impl Drop for Fibers<'_> {
    fn drop(&mut self) {
        self.clear();
    }
}
