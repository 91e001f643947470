//! Lets one thread learn that another has ended.
//!
//! A *tenant* keeps an id in a row of the node table until it ends. The id names the tenancy and not
//! the thread: one that goes on after `Local::retire` must not pass for the tenant that it was.

use core::cell::Cell;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::table::rows;
use crate::state::{fresh_id, local};
use crate::{Atomic, Platform};

pub(crate) struct Lease(Cell<Tenant>);

impl Lease {
    pub(crate) const fn new() -> Self {
        Self(Cell::new(Tenant::NONE))
    }
}

#[derive(Clone, Copy)]
pub struct Tenant {
    pub id: usize,
    pub row: usize,
}

impl Tenant {
    const NONE: Self = Self { id: 0, row: 0 };

    /// Once `true`, all that the thread did as a tenant has happened, and it does no more as one.
    pub fn has_ended<P: Platform>(self) -> bool {
        // Acquire pairs with the Release in `end`.
        register::<P>(self.row).load(Acquire) != self.id
    }
}

fn register<P: Platform>(row: usize) -> &'static Atomic<usize, P> {
    // The last node of a row is hardly ever queued, so its line stays quiet.
    let [.., last] = &rows::<P>()[row].0;
    &last.tenant
}

/// The id of this thread's tenancy, or 0 if it has none.
#[inline(always)]
pub fn current<P: Platform>() -> usize {
    local::<P>().tenancy.0.get().id
}

/// Makes this thread a tenant. Fails if it is ending or the table is full.
pub fn begin<P: Platform>() -> Option<Tenant> {
    let lease: &Cell<Tenant> = &local::<P>().tenancy.0;
    if lease.get().id == 0 {
        if !P::watch_exit() {
            return None;
        }
        let id: usize = fresh_id::<P>().get();
        let row: usize = (0..rows::<P>().len()).find(|&row| {
            let register: &Atomic<usize, P> = register(row);
            // Being a read-modify-write, this carries the Release in `end` on to `has_ended`.
            register.load(Relaxed) == 0
                && register.compare_exchange(0, id, Relaxed, Relaxed).is_ok()
        })?;
        lease.set(Tenant { id, row });
    }
    Some(lease.get())
}

pub(crate) fn end<P: Platform>() {
    let tenant: Tenant = local::<P>().tenancy.0.replace(Tenant::NONE);
    if tenant.id != 0 {
        // Release pairs with the Acquire in `has_ended`. A swap, so that earlier tenants' Releases
        // carry on through it.
        register::<P>(tenant.row).swap(0, Release);
    }
}
