//! The calls by which a lock tells its thread's record what it does.

use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::panic::Location;
use core::ptr;
use core::sync::atomic::Ordering::Release;
use core::sync::atomic::fence;
use std::thread::ThreadId;

use super::access::Access;
use super::monitor;
use super::record::{Entry, Record};
use crate::seam::{Native, Platform};
use crate::thread::local;

// The monitor runs this library's code, and so does each thread as it ends.
crate::stay_loaded!();

/// A call that is to take a lock. Dropping it gives up.
pub struct Want<P>(Option<&'static Record>, PhantomData<P>);

/// How a thread came by a lock, if that is known.
pub(crate) type Held = Option<Entry>;

#[inline(always)]
fn address_of(lock: &impl Sized) -> usize {
    ptr::from_ref(lock).addr()
}

#[inline(always)]
fn own_record<P: Platform>() -> Option<&'static Record> {
    // SAFETY: it is null, or was set in `first_use`.
    P::IS_WATCHED.then(|| unsafe { local::<P>().record.get().cast::<Record>().as_ref() })?
}

/// The record, unless the thread is inside a call that takes a lock.
#[inline(always)]
fn idle_record<P: Platform>() -> Option<&'static Record> {
    own_record::<P>().filter(|record| !record.wants())
}

/// The thread holds no lock yet, so this may allocate.
#[cold]
#[inline(never)]
fn first_use<P: Platform>() -> Option<&'static Record> {
    name_constructor();
    let record: &Record = P::watch_exit().then(Record::lease::<P>)?;
    local::<P>().record.set(ptr::from_ref(record).cast());
    record.introduce();
    monitor::start();
    Some(record)
}

pub(crate) fn end_thread<P: Platform>() {
    own_record::<P>().inspect(|record| record.give_back());
    local::<P>().record.set(ptr::null());
}

impl<P: Platform> Want<P> {
    #[inline(always)]
    fn new(entry: Entry) -> Self {
        let record: Option<&Record> =
            own_record::<P>().or_else(|| P::IS_WATCHED.then(first_use::<P>)?);
        Self(
            record.filter(|it| !it.wants()).inspect(|it| it.want(entry)),
            PhantomData,
        )
    }

    /// `token` is the call that takes the lock, so it runs between `want` and this.
    #[inline(always)]
    pub fn got<T>(self, token: T) -> T {
        ManuallyDrop::new(self).0.inspect(|record| hold(record));
        token
    }

    #[inline(always)]
    pub fn got_if_some<T>(self, token: Option<T>) -> Option<T> {
        token.map(|token| self.got(token))
    }

    #[inline(always)]
    pub fn got_if_ok<T, E>(self, token: Result<T, E>) -> Result<T, E> {
        token.map(|token| self.got(token))
    }

    /// Wraps a closure that another thread may run for the caller, who then waits for the lock no more.
    #[inline(always)]
    pub fn served_by<R, F: FnOnce() -> R>(&self, section: F) -> impl FnOnce() -> R + use<P, R, F> {
        struct Served(Option<&'static Record>);
        impl Drop for Served {
            fn drop(&mut self) {
                (self.0.filter(|it| it.wants())).map(|it| it.amend(Access::timed));
            }
        }
        let served: Served = Served(self.0);
        move || {
            let _served: Served = served;
            section()
        }
    }
}

impl<P> Drop for Want<P> {
    #[inline]
    fn drop(&mut self) {
        if let Some(record) = self.0 {
            end_wait(record);
            record.give_up();
        }
    }
}

#[inline(always)]
fn hold(record: &Record) {
    end_wait(record);
    record.hold();
}

#[inline(always)]
fn end_wait(record: &Record) {
    #[cold]
    #[inline(never)]
    fn tell(record: &Record) {
        record.end_wait();
        monitor::rouse();
    }
    if record.is_waiting() {
        tell(record);
    }
}

/// Comes before each pause or sleep of a real thread. So a lock that is free costs the monitor nothing.
#[inline]
pub(crate) fn announce_wait() {
    match own_record::<Native>().filter(|it| it.wants()) {
        Some(record) if record.is_waiting() => record.interrupt.serve(),
        Some(record) => {
            record.interrupt.cancel();
            record.begin_wait();
            monitor::rouse();
        }
        None => (),
    }
}

/// The same before a sleep at `address`.
pub(crate) fn announce_sleep(address: usize) {
    announce_wait();
    own_record::<Native>().inspect(|it| it.interrupt.note_sleep(address));
}

/// Has a thread that waits for a lock run `call`. Returns `None` if it does not answer.
pub fn interrupt<T: Send + 'static>(thread: ThreadId, call: fn() -> T) -> Option<T> {
    let is_it = |it: &&Record| it.thread().is_some_and(|it| it.id() == thread);
    Record::all().find(is_it)?.interrupt.request(call)
}

#[inline(always)]
#[track_caller]
pub fn want<P: Platform>(lock: &impl Sized, access: Access) -> Want<P> {
    Want::new(Entry {
        lock: address_of(lock),
        access,
        line: Location::caller(),
    })
}

#[inline(always)]
fn record_that_wants<P: Platform>(lock: &impl Sized) -> Option<&'static Record> {
    own_record::<P>().filter(|it| it.wanted() == Some(address_of(lock)))
}

/// [`Want::got`] for a call that may or may not take `lock` further down, and runs the user's code there.
#[inline(always)]
pub fn got<P: Platform>(lock: &impl Sized) {
    record_that_wants::<P>(lock).inspect(|it| hold(it));
}

/// Runs an Acquire `exchange` that enters a reader-writer lock's word. The thread may lose its processor just
/// after that, so it is no part of a deadlock from just before.
#[inline(always)]
pub fn entering<P: Platform, T>(
    lock: &impl Sized,
    exchange: impl FnOnce() -> Result<T, T>,
) -> Result<T, T> {
    let Some(record) = record_that_wants::<P>(lock) else {
        return exchange();
    };
    let access: Access = record.amend(Access::timed);
    // Pairs with a later writer's exchange: whoever sees that writer drain sees this mark.
    fence(Release);
    let result: Result<T, T> = exchange();
    record.amend(|_| {
        if result.is_ok() {
            access.entered()
        } else {
            access
        }
    });
    if record.is_waiting() {
        monitor::rouse();
    }
    result
}

#[inline(always)]
pub fn release<P: Platform>(lock: &impl Sized, kind: Access) {
    idle_record::<P>().inspect(|record| record.release(address_of(lock), kind));
}

/// Comes before the release or change of a hold that another thread may have taken.
#[inline(always)]
pub fn release_anywhere<P: Platform>(lock: &impl Sized, kind: Access) {
    if P::IS_WATCHED && !own_record::<P>().is_some_and(|it| it.may_hold(address_of(lock), kind)) {
        Record::erase_anywhere(address_of(lock), kind);
    }
}

#[inline(always)]
pub fn downgrade<P: Platform>(lock: &impl Sized, from: Access, to: Access) {
    idle_record::<P>().inspect(|record| record.change(address_of(lock), from, to));
}

/// The thread's hold on `mutex`, which may wrap one of our locks.
#[inline]
pub(crate) fn held_within<P: Platform>(mutex: &impl Sized) -> Held {
    let is_within = |it: &Entry| it.lock.wrapping_sub(address_of(mutex)) < size_of_val(mutex);
    idle_record::<P>()?.holds().rfind(is_within)
}

/// A condition variable's relock keeps the line that first took the mutex, as `lock_api` hides its own.
#[inline]
pub(crate) fn want_again<P: Platform>(held: Held) -> Want<P> {
    held.map_or(Want(None, PhantomData), |entry| {
        let access: Access = entry.access.changed_to(entry.access.kind());
        Want::new(Entry { access, ..entry })
    })
}
