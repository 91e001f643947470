//! A one-time set-up in one byte, whose waiters sleep as those of the locks do.

use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use raw_lock::waiting::EventCount;
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Atomic, Native};

const NEW: u8 = 0;
const POISONED: u8 = 1;
const IN_PROGRESS: u8 = 2;
const DONE: u8 = 3;
/// A bit beside those states: the end of a set-up notifies [`ENDS`].
const AWAITED: u8 = 4;

/// The waiters of every `Once` sleep here, since a byte is too small to sleep on.
static ENDS: EventCount<Native> = EventCount::new();

/// How far a [`Once`] has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnceState {
    /// No closure has run.
    New,
    /// The last closure panicked.
    Poisoned,
    /// A closure is running.
    InProgress,
    /// A closure has returned.
    Done,
}

impl OnceState {
    #[inline]
    fn of(byte: u8) -> Self {
        match byte & !AWAITED {
            NEW => Self::New,
            POISONED => Self::Poisoned,
            IN_PROGRESS => Self::InProgress,
            _ => Self::Done,
        }
    }

    /// Whether it is [`Poisoned`](Self::Poisoned).
    #[inline]
    pub const fn is_poisoned(self) -> bool {
        matches!(self, Self::Poisoned)
    }

    /// Whether it is [`Done`](Self::Done).
    #[inline]
    pub const fn is_completed(self) -> bool {
        matches!(self, Self::Done)
    }

    /// The older name of [`is_poisoned`](Self::is_poisoned).
    #[inline]
    pub const fn poisoned(self) -> bool {
        self.is_poisoned()
    }

    /// The older name of [`is_completed`](Self::is_completed).
    #[inline]
    pub const fn done(self) -> bool {
        self.is_completed()
    }
}

/// Runs a set-up once, however many threads ask for it. A set-up that panics poisons it.
pub struct Once(Atomic<u8, Native>);

/// Ends a set-up in this state when it is dropped.
struct Running<'a>(&'a Once, u8);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        watch::release::<Native>(self.0, Access::MUTEX);
        // Release pairs with the Acquires in `state`, `run` and `await_state`. Acquire pairs with the
        // Release in `await_state`: the waiter has read `ENDS` before we raise that.
        if self.0.0.swap(self.1, AcqRel) & AWAITED != 0 {
            ENDS.notify();
        }
    }
}

impl Once {
    /// One that has not run.
    #[inline]
    pub const fn new() -> Self {
        Self(Atomic::new(NEW))
    }

    /// One that will never run a closure.
    #[inline]
    pub const fn new_completed() -> Self {
        Self(Atomic::new(DONE))
    }

    /// How far it has come. Once it is done, all that the set-up did is visible.
    #[inline]
    pub fn state(&self) -> OnceState {
        // Acquire pairs with the Release of `Running`.
        OnceState::of(self.0.load(Acquire))
    }

    /// Whether a set-up has returned.
    #[inline]
    pub fn is_completed(&self) -> bool {
        self.state().is_completed()
    }

    /// Runs `set_up` unless another has run, and returns when one has. It panics if this is poisoned.
    #[inline]
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, set_up: F) {
        self.call_once_force(|state| {
            refuse_poison(state);
            set_up();
        });
    }

    /// The same, but after a panic it runs `set_up`, and tells it so.
    #[inline]
    #[track_caller]
    pub fn call_once_force<F: FnOnce(OnceState)>(&self, set_up: F) {
        if !self.is_completed() {
            let mut set_up: Option<F> = Some(set_up);
            self.run(&mut |state| set_up.take().map_or((), |it| it(state)));
        }
    }

    /// Returns once a set-up has. It panics if this is or becomes poisoned.
    #[inline]
    #[track_caller]
    pub fn wait(&self) {
        refuse_poison(self.watch_state(|state| state.is_completed() || state.is_poisoned()));
    }

    /// The same, but it waits on after a panic.
    #[inline]
    #[track_caller]
    pub fn wait_force(&self) {
        self.watch_state(OnceState::is_completed);
    }

    #[cold]
    #[track_caller]
    fn run(&self, set_up: &mut dyn FnMut(OnceState)) {
        let want: Want<Native> = watch::want(self, Access::MUTEX);
        loop {
            let byte: u8 = self.await_state(|state| state != OnceState::InProgress);
            let (state, started): (OnceState, u8) =
                (OnceState::of(byte), byte & AWAITED | IN_PROGRESS);
            if state.is_completed() {
                return;
            }
            // Acquire pairs with the Release of `Running`, in a set-up that panicked.
            if (self.0.compare_exchange(byte, started, Acquire, Relaxed)).is_ok() {
                let mut running: Running<'_> = want.got(Running(self, POISONED));
                set_up(state);
                running.1 = DONE;
                return;
            }
        }
    }

    #[inline]
    #[track_caller]
    fn watch_state(&self, is_awaited: impl Fn(OnceState) -> bool) -> OnceState {
        let _want: Want<Native> = watch::want(self, Access::MUTEX);
        OnceState::of(self.await_state(is_awaited))
    }

    /// Returns the byte, once `is_awaited` accepts its state.
    fn await_state(&self, is_awaited: impl Fn(OnceState) -> bool) -> u8 {
        // Acquire pairs with the Release of `Running`.
        let mut byte: u8 = self.0.load(Acquire);
        while !is_awaited(OnceState::of(byte)) {
            let seen: u32 = ENDS.read();
            // Acquire pairs with the Release of `Running`, and Release with its Acquire.
            byte = self.0.fetch_or(AWAITED, AcqRel) | AWAITED;
            if !is_awaited(OnceState::of(byte)) {
                ENDS.sleep(seen, None);
            }
        }
        byte
    }
}

#[inline]
fn refuse_poison(state: OnceState) {
    assert!(
        !state.is_poisoned(),
        "Once instance has previously been poisoned"
    );
}

impl Default for Once {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Once")
            .field("state", &self.state())
            .finish()
    }
}
