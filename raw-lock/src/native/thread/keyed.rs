//! A thread's state where std builds thread-locals on the system's keys.
//!
//! There std frees every thread-local as the thread ends, in no known order, and makes a new one for
//! whoever asks later. So the state has a key of its own. Each round of destructors frees it, and
//! leaves the thread's serial number in the key, from which a later destructor's lock revives it.

use core::alloc::Layout;
use core::ffi::c_void;
use core::ptr::{self, NonNull, null_mut};

use super::key::Key;
use crate::abort::abort;
use crate::thread::SERIAL_BITS;
use crate::{Local, Native, Platform};

/// Null, a [`Thread`], or a packed [`Remnant`].
static KEY: Key = Key::new(on_exit);

#[repr(C)]
struct Thread {
    local: Local,
    rounds: usize,
}

/// All that is kept of a thread between two rounds.
#[derive(Clone, Copy)]
struct Remnant {
    serial: usize,
    rounds: usize,
}

impl Remnant {
    const TAG: usize = 1;
    const SHIFT: u32 = usize::BITS - SERIAL_BITS;
    /// More than the four that POSIX promises. Some systems go on while any key has a value.
    const MOST_ROUNDS: usize = (1 << (Self::SHIFT - 1)) - 1;

    fn pack(self) -> *mut c_void {
        match self.rounds {
            ..=Self::MOST_ROUNDS => ptr::without_provenance_mut(
                (self.serial << Self::SHIFT) | (self.rounds << 1) | Self::TAG,
            ),
            _ => null_mut(),
        }
    }

    /// Null gives a new thread's.
    fn unpack(value: *mut c_void) -> Self {
        Self {
            serial: value.addr() >> Self::SHIFT,
            rounds: (value.addr() >> 1) & Self::MOST_ROUNDS,
        }
    }
}

#[inline(always)]
fn as_thread(value: *mut c_void) -> Option<NonNull<Thread>> {
    NonNull::new(value.cast()).filter(|_| value.addr() & Remnant::TAG == 0)
}

#[inline]
pub(in crate::native) fn local() -> NonNull<Local> {
    let value: *mut c_void = KEY.get();
    as_thread(value)
        .unwrap_or_else(|| revive(Remnant::unpack(value)))
        .cast()
}

pub(in crate::native) fn watch_exit() -> bool {
    true
}

#[cold]
fn revive(Remnant { serial, rounds }: Remnant) -> NonNull<Thread> {
    let thread: NonNull<Thread> = Native::allocate(Layout::new::<Thread>()).cast();
    let local: Local = Local::new(0);
    local.serial.set(serial);
    // SAFETY: fresh memory of the right layout.
    unsafe { thread.write(Thread { local, rounds }) };
    if !KEY.set(thread.as_ptr().cast()) {
        abort("raw-lock: the system has no thread-specific key left");
    }
    thread
}

/// # Safety
///
/// `value` is this thread's, and no lock call is under way on it.
unsafe extern "C" fn on_exit(value: *mut c_void) {
    let thread: Option<NonNull<Thread>> = as_thread(value);
    let mut remnant: Remnant = thread.map_or(Remnant::unpack(value), |thread| {
        // The system has cleared the key.
        KEY.set(value);
        Local::retire::<Native>();
        // SAFETY: `revive` wrote it.
        let thread: &Thread = unsafe { thread.as_ref() };
        Remnant {
            serial: thread.local.serial.get(),
            rounds: thread.rounds,
        }
    });
    remnant.rounds += 1;
    KEY.set(remnant.pack());
    if let Some(thread) = thread {
        // SAFETY: `revive` allocated it, and only a lock call keeps a reference to it.
        unsafe { Native::deallocate(thread.cast(), Layout::new::<Thread>()) };
    }
}
