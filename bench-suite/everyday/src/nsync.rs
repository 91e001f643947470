//! Google's nsync as a peer. It is loaded at run time, so that nothing else needs it installed.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::ops::{Deref, DerefMut};
use std::sync::OnceLock;
use std::time::{Duration, UNIX_EPOCH};

use libloading::Library;

use crate::kit::{Kit, RwKit};

/// `nsync_mu` or `nsync_cv`: a word and a pointer, which start as zero and may move while idle.
#[derive(Default)]
#[repr(transparent)]
pub struct Words(UnsafeCell<[usize; 2]>);

// SAFETY: only nsync touches the words, and it is made for threads.
unsafe impl Sync for Words {}

#[repr(C)]
struct Timespec(i64, i64);

type Call = unsafe extern "C" fn(&Words);

struct Functions {
    lock: Call,
    unlock: Call,
    read: Call,
    end_read: Call,
    signal: Call,
    broadcast: Call,
    try_lock: unsafe extern "C" fn(&Words) -> c_int,
    wait: unsafe extern "C" fn(&Words, &Words),
    wait_until: unsafe extern "C" fn(&Words, &Words, Timespec, *mut c_void) -> c_int,
}

static FUNCTIONS: OnceLock<Option<Functions>> = OnceLock::new();

fn load() -> Option<Functions> {
    if !cfg!(all(target_os = "linux", target_pointer_width = "64")) {
        return None;
    }
    // SAFETY: the library has no constructors and is never unloaded, and the types are those of
    // its headers on such a system.
    unsafe {
        let library: &Library = Box::leak(Box::new(Library::new("libnsync.so.1").ok()?));
        Some(Functions {
            lock: *library.get(b"nsync_mu_lock").ok()?,
            unlock: *library.get(b"nsync_mu_unlock").ok()?,
            read: *library.get(b"nsync_mu_rlock").ok()?,
            end_read: *library.get(b"nsync_mu_runlock").ok()?,
            signal: *library.get(b"nsync_cv_signal").ok()?,
            broadcast: *library.get(b"nsync_cv_broadcast").ok()?,
            try_lock: *library.get(b"nsync_mu_trylock").ok()?,
            wait: *library.get(b"nsync_cv_wait").ok()?,
            wait_until: *library.get(b"nsync_cv_wait_with_deadline").ok()?,
        })
    }
}

#[inline(always)]
fn nsync() -> &'static Functions {
    (FUNCTIONS.get_or_init(load).as_ref()).expect("nsync is installed")
}

/// Whether this machine has the library.
pub fn is_installed() -> bool {
    FUNCTIONS.get_or_init(load).is_some()
}

/// nsync's mutex, which is also its reader-writer lock.
#[derive(Default)]
pub struct Mutex<T>(Words, UnsafeCell<T>);

// SAFETY: the data is reached only through guards, and only a `u64` is shared among readers.
unsafe impl<T: Send> Sync for Mutex<T> {}

/// A hold on a [`Mutex`], for writing or not.
pub struct Guard<'a, T, const WRITES: bool = true>(&'a Mutex<T>);

impl<T, const WRITES: bool> Deref for Guard<'_, T, WRITES> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the mutex is held.
        unsafe { &*self.0.1.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the mutex is held for writing.
        unsafe { &mut *self.0.1.get() }
    }
}

impl<T, const WRITES: bool> Drop for Guard<'_, T, WRITES> {
    #[inline(always)]
    fn drop(&mut self) {
        let unlock: Call = match WRITES {
            true => nsync().unlock,
            false => nsync().end_read,
        };
        // SAFETY: the mutex is held in that way.
        unsafe { unlock(&self.0.0) };
    }
}

/// nsync's mutex and condition variable.
pub struct Nsync;

impl Kit for Nsync {
    type Mutex<T: Send> = Mutex<T>;
    type Guard<'a, T: Send + 'a> = Guard<'a, T>;
    type Condvar = Words;

    #[inline(always)]
    fn new<T: Send>(value: T) -> Mutex<T> {
        Mutex(Words::default(), value.into())
    }

    #[inline(always)]
    fn lock<T: Send>(mutex: &Mutex<T>) -> Guard<'_, T> {
        // SAFETY: the words are a mutex's.
        unsafe { (nsync().lock)(&mutex.0) };
        Guard(mutex)
    }

    fn try_lock<T: Send>(mutex: &Mutex<T>) -> Option<Guard<'_, T>> {
        // SAFETY: as above.
        (unsafe { (nsync().try_lock)(&mutex.0) } != 0).then(|| Guard(mutex))
    }

    fn wait<'a, T: Send>(condvar: &Words, guard: Self::Guard<'a, T>) -> Self::Guard<'a, T> {
        // SAFETY: the words are a condition variable's, and the mutex is held.
        unsafe { (nsync().wait)(condvar, &guard.0.0) };
        guard
    }

    fn wait_for<T: Send>(condvar: &Words, guard: Guard<'_, T>, time: Duration) {
        let end: Duration = UNIX_EPOCH.elapsed().unwrap_or_default() + time;
        let end: Timespec = Timespec(end.as_secs() as i64, end.subsec_nanos().into());
        // SAFETY: as above. The last argument may be null.
        unsafe { (nsync().wait_until)(condvar, &guard.0.0, end, std::ptr::null_mut()) };
    }

    fn notify_one(condvar: &Words) {
        // SAFETY: the words are a condition variable's.
        unsafe { (nsync().signal)(condvar) };
    }

    fn notify_all(condvar: &Words) {
        // SAFETY: as above.
        unsafe { (nsync().broadcast)(condvar) };
    }
}

impl RwKit for Mutex<u64> {
    #[inline(always)]
    fn read(&self) -> impl Deref<Target = u64> {
        // SAFETY: the words are a mutex's.
        unsafe { (nsync().read)(&self.0) };
        Guard::<u64, false>(self)
    }

    #[inline(always)]
    fn write(&self) -> impl DerefMut<Target = u64> {
        Nsync::lock(self)
    }
}
