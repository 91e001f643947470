//! What the calling thread knows of its own seat, and how it gets one.
//!
//! The first seat in a process registers for the handshake, which can take milliseconds. So a thread
//! takes its seat before it asks for the lock that needs one or after it has left, never in between.

use raw_lock::thread::{Scratch, fresh_serial, lock_words};
use raw_lock::{Platform, exit};

use crate::roster::Roster;
use crate::seat::Seat;
use crate::word::State;

/// Each word is 0 until it is set, and no lock's word equals that.
pub(crate) struct Tenancy {
    seat: &'static Scratch,
    /// The seat again, and its roster, if the thread may use prepared light fences.
    pub(crate) prepared_seat: &'static Scratch,
    pub(crate) prepared_roster: &'static Scratch,
    /// What stands for the thread in a lock that prefers no seat.
    pub(crate) mark: &'static Scratch,
    wants_seat_after: &'static Scratch,
}

#[inline(always)]
pub(crate) fn current<P: Platform>() -> Tenancy {
    // SAFETY: this is the crate that they are for.
    let [seat, prepared_seat, prepared_roster, mark, wants_seat_after] =
        unsafe { lock_words::<P>() };
    Tenancy {
        seat,
        prepared_seat,
        prepared_roster,
        mark,
        wants_seat_after,
    }
}

#[inline(always)]
pub(crate) fn seat<P: Platform>() -> Option<&'static Seat<P>> {
    let address: usize = current::<P>().seat.get();
    // SAFETY: `begin` stored it, on this thread.
    (address != 0).then(|| unsafe { Seat::at(address) })
}

/// Whether `state` prefers the calling thread, or has it as its first user.
pub(crate) fn is_preferred_in<P: Platform>(state: State) -> bool {
    let Tenancy { seat, mark, .. } = current::<P>();
    state.prefers(seat.get()) || state == State(mark.get()).as_first()
}

pub(crate) fn mark<P: Platform>() -> State {
    let mark: &Scratch = current::<P>().mark;
    if mark.get() == 0 {
        mark.set(State::mark(fresh_serial::<P>()).0);
    }
    State(mark.get())
}

/// The thread's seat, for a caller that holds `lock`. If it has none, [`catch_up`] will get one.
pub(crate) fn seat_or_request<P: Platform>(lock: usize) -> Option<&'static Seat<P>> {
    let (own, request): (Option<&Seat<P>>, &Scratch) = (seat(), current::<P>().wants_seat_after);
    // Of nested locks, the first is likely to be released last.
    if own.is_none() && request.get() == 0 {
        request.set(lock);
    }
    own
}

/// Follows the release of `lock`'s general lock.
#[inline(always)]
pub(crate) fn catch_up<P: Platform>(lock: usize) {
    if current::<P>().wants_seat_after.get() == lock {
        take_requested_seat::<P>();
    }
}

/// One thread's delay is enough, so the others go on without seats meanwhile.
#[cold]
#[inline(never)]
fn take_requested_seat<P: Platform>() {
    current::<P>().wants_seat_after.set(0);
    if Roster::<P>::own().may_register() {
        begin::<P>();
    }
}

/// The thread's seat, which it takes now if need be. `None` in a thread that is ending.
#[cold]
#[inline(never)]
pub(crate) fn begin<P: Platform>() -> Option<&'static Seat<P>> {
    name_constructor();
    if let Some(own) = seat() {
        return Some(own);
    }
    let roster: Roster<P> = Roster::own();
    // From here on our light fences are as strong as a handshake needs them to be.
    let is_prepared: bool = roster.register();
    if !exit::on_retire::<P>(end::<P>) {
        return None;
    }
    let (own, tenancy): (&Seat<P>, Tenancy) = (roster.find_seat(), current::<P>());
    own.move_in(is_prepared);
    tenancy.seat.set(own.address());
    if is_prepared {
        tenancy.prepared_seat.set(own.address());
        tenancy.prepared_roster.set(roster.address());
    }
    Some(own)
}

fn end<P: Platform>() {
    seat::<P>().inspect(|own| own.move_out());
}

raw_lock::stay_loaded!();
