//! What this crate offers when it is loaded as a shared library.

use std::any::type_name;
use std::{env, mem};

use raw_lock::lock_api::{self, Mutex, ReentrantMutex};
use raw_lock::{Native, RawCondvar, RawLock, ThreadId};

use crate::forms;

/// Holds the address of a `fn()` for the library's constructor to call.
pub const ON_LOAD: &str = "LOCK_TESTS_ON_LOAD";

#[used]
// SAFETY: the section holds functions for the loader to call, and this one takes nothing.
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = on_load;

extern "C" fn on_load() {
    if let Some(address) = env::var(ON_LOAD).ok().and_then(|text| text.parse().ok()) {
        // SAFETY: the test that set the variable put such a function there.
        unsafe { mem::transmute::<*const (), fn()>(std::ptr::with_exposed_provenance(address))() };
    }
}

/// A reentrant mutex on the raw lock `R`.
pub type Reentrant<R> = ReentrantMutex<R, ThreadId<Native>, ()>;

/// A condition variable for the raw lock `R`.
pub type Condvar<R> = lock_api::Condvar<RawCondvar<R, Native>>;

/// Calls into one copy of the lock `R`. Each runs its closure while it holds the mutex.
pub struct Calls<R: RawLock + Sync> {
    /// Nests two fresh mutexes.
    pub use_own: fn(),
    /// Waits for the mutex.
    pub lock: fn(&Mutex<R, ()>, &dyn Fn()),
    /// Returns whether it got the mutex.
    pub try_lock: fn(&Mutex<R, ()>, &dyn Fn()) -> bool,
    /// Returns whether it got the mutex.
    pub try_reenter: fn(&Reentrant<R>) -> bool,
    /// Adds one to the mutex's number, and waits once.
    pub wait: fn(&Mutex<R, usize>, &Condvar<R>),
    /// Returns how many waited.
    pub notify_all: fn(&Condvar<R>) -> usize,
}

impl<R: RawLock + Sync> Calls<R> {
    /// The copy of whoever names this.
    pub const OWN: Self = Self {
        use_own: || {
            let mutexes: [Mutex<R, ()>; 2] = Default::default();
            drop(mutexes.each_ref().map(Mutex::lock));
        },
        lock: |mutex, section| {
            let _guard = mutex.lock();
            section();
        },
        try_lock: |mutex, section| mutex.try_lock().map(|_guard| section()).is_some(),
        try_reenter: |mutex| mutex.try_lock().is_some(),
        wait: |mutex, condvar| {
            let mut waiting = mutex.lock();
            *waiting += 1;
            condvar.wait(&mut waiting);
        },
        notify_all: Condvar::notify_all,
    };
}

/// The [`Calls`] of the form with this [`type_name`].
// SAFETY: no other symbol starts with `lock_tests_`.
#[unsafe(no_mangle)]
pub fn lock_tests_calls(name: &str) -> *const () {
    macro_rules! offer {
        ($form:ident) => {
            if name == type_name::<forms::$form<Native>>() {
                return std::ptr::from_ref(const { &Calls::<forms::$form<Native>>::OWN }).cast();
            }
        };
    }
    crate::for_forms!([all] offer());
    std::ptr::null()
}
