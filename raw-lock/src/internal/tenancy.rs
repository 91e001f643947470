//! Lets one thread learn that another has ended.
//!
//! A *tenant* keeps an id in a row of the node table until it ends. The id names the tenancy and not
//! the thread: one that goes on after `Local::retire` must not pass for the tenant that it was.

use core::cell::Cell;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::table::rows;
use crate::state::{fresh_serial, local};
use crate::{Atomic, Platform};

/// The tenancy's id, or 0, and its row.
pub(crate) struct Lease {
    id: Cell<usize>,
    row: Cell<usize>,
}

impl Lease {
    pub(crate) const fn new() -> Self {
        Self {
            id: Cell::new(0),
            row: Cell::new(0),
        }
    }
}

/// Where a tenant keeps its id.
pub type Register<P> = Atomic<usize, P>;

pub struct Tenant<P> {
    pub id: usize,
    /// An address and not a row, since another copy of this crate has another table.
    pub register: *mut Register<P>,
}

impl<P: Platform> Tenant<P> {
    /// Once `true`, all that the thread did as a tenant has happened, and it does no more as one.
    ///
    /// # Safety
    ///
    /// Both fields are from one [`begin`].
    pub unsafe fn has_ended(self) -> bool {
        // Acquire pairs with the Release in `end`.
        // SAFETY: registers are static.
        unsafe { &*self.register }.load(Acquire) != self.id
    }
}

fn register<P: Platform>(row: usize) -> &'static Register<P> {
    // The last node of a row is hardly ever queued, so its line stays quiet.
    let [.., last] = &rows::<P>()[row].0;
    &last.tenant
}

/// The id of this thread's tenancy, or 0 if it has none.
#[inline(always)]
pub fn current<P: Platform>() -> usize {
    local::<P>().tenancy.id.get()
}

/// Makes this thread a tenant. Fails if it is ending or the table is full.
pub fn begin<P: Platform>() -> Option<Tenant<P>> {
    let lease: &Lease = &local::<P>().tenancy;
    if lease.id.get() == 0 {
        if !P::watch_exit() {
            return None;
        }
        let id: usize = P::thread_identity(fresh_serial::<P>()).get();
        let row: usize = (0..rows::<P>().len()).find(|&row| {
            let register: &Register<P> = register(row);
            // Being a read-modify-write, this carries the Release in `end` on to `has_ended`.
            register.load(Relaxed) == 0
                && register.compare_exchange(0, id, Relaxed, Relaxed).is_ok()
        })?;
        lease.id.set(id);
        lease.row.set(row);
    }
    Some(Tenant {
        id: lease.id.get(),
        register: ptr::from_ref(register(lease.row.get())).cast_mut(),
    })
}

pub(crate) fn end<P: Platform>() {
    let lease: &Lease = &local::<P>().tenancy;
    if lease.id.replace(0) != 0 {
        // Release pairs with the Acquire in `has_ended`. A swap, so that earlier tenants' Releases
        // carry on through it.
        register::<P>(lease.row.get()).swap(0, Release);
    }
}
