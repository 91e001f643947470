//! What the calling thread knows of its own seat, and how it gets one.
//!
//! The first seat in a process registers for the handshake, which can take milliseconds. So a thread
//! takes its seat before it asks for the lock or after it has left, and never in between.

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
    mark: &'static Scratch,
    wants_seat: &'static Scratch,
}

#[inline(always)]
pub(crate) fn current<P: Platform>() -> Tenancy {
    let [seat, prepared_seat, prepared_roster, mark, wants_seat] = &lock_words::<P>().asymmetric;
    Tenancy {
        seat,
        prepared_seat,
        prepared_roster,
        mark,
        wants_seat,
    }
}

#[inline(always)]
pub(crate) fn seat<P: Platform>() -> Option<&'static Seat<P>> {
    let address: usize = current::<P>().seat.get();
    // SAFETY: `begin` stored it, on this thread.
    (address != 0).then(|| unsafe { Seat::at(address) })
}

/// Whether `state` names the calling thread, by its seat or by its mark.
#[inline(always)]
pub(crate) fn is_named_in<P: Platform>(state: State) -> bool {
    state.prefers(current::<P>().seat.get()) || state.user() == current::<P>().mark.get()
}

#[inline(always)]
pub(crate) fn mark<P: Platform>() -> State {
    let mark: &Scratch = current::<P>().mark;
    if mark.get() == 0 {
        core::hint::cold_path();
        mark.set(State::mark(fresh_serial::<P>()).0);
    }
    State(mark.get())
}

/// The thread's seat, for a caller that holds a lock. If it has none, [`catch_up`] will get one.
pub(crate) fn seat_or_wish<P: Platform>() -> Option<&'static Seat<P>> {
    let own: Option<&Seat<P>> = seat();
    current::<P>().wants_seat.set(own.is_none().into());
    own
}

/// Follows the release of a general lock.
#[inline(always)]
pub(crate) fn catch_up<P: Platform>() {
    if current::<P>().wants_seat.get() != 0 {
        grant_wish::<P>();
    }
}

/// One thread's delay is enough, so the others go on without seats meanwhile.
#[cold]
#[inline(never)]
fn grant_wish<P: Platform>() {
    current::<P>().wants_seat.set(0);
    if Roster::<P>::own().may_register() {
        begin::<P>();
    }
}

/// The thread's seat, which it takes now if need be. `None` in a thread that is ending.
#[cold]
#[inline(never)]
pub(crate) fn begin<P: Platform>() -> Option<&'static Seat<P>> {
    crate::name_constructor();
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
