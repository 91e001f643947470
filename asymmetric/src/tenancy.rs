//! Lets one thread learn that another has ended.
//!
//! A *tenant* keeps an id in a row of the node table until it ends. The id names the tenancy and not
//! the thread: one that goes on after `Local::retire` must not pass for the tenant that it was.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::nodes::table::lasting_words;
use raw_lock::thread::{Scratch, fresh_serial, lock_words};
use raw_lock::{Atomic, Platform, exit};

/// Where a tenant keeps its id.
pub(crate) type Register<P> = Atomic<usize, P>;

pub(crate) struct Tenant<P> {
    pub(crate) id: usize,
    /// An address and not a row, since another copy of this crate has another table.
    pub(crate) register: *mut Register<P>,
}

impl<P: Platform> Tenant<P> {
    /// Once `true`, all that the thread did as a tenant has happened, and it does no more as one.
    ///
    /// # Safety
    ///
    /// Both fields are from one [`begin`].
    pub(crate) unsafe fn has_ended(self) -> bool {
        // Acquire pairs with the Release in `end`.
        // SAFETY: registers are static.
        unsafe { &*self.register }.load(Acquire) != self.id
    }
}

/// This thread's tenancy id, or 0, and the address of its register.
#[inline(always)]
fn lease<P: Platform>() -> &'static [Scratch; 2] {
    &lock_words::<P>().asymmetric
}

/// The id of this thread's tenancy, or 0 if it has none.
#[inline(always)]
pub(crate) fn current<P: Platform>() -> usize {
    lease::<P>()[0].get()
}

/// Makes this thread a tenant. Fails if it is ending or the table is full.
pub(crate) fn begin<P: Platform>() -> Option<Tenant<P>> {
    let [id, address]: &[Scratch; 2] = lease::<P>();
    if id.get() == 0 {
        if !exit::on_retire::<P>(end::<P>) {
            return None;
        }
        let fresh: usize = P::thread_identity(fresh_serial::<P>()).get();
        let register: &Register<P> = lasting_words::<P>().find(|register| {
            // Being a read-modify-write, this carries the Release in `end` on to `has_ended`.
            register.load(Relaxed) == 0
                && register
                    .compare_exchange(0, fresh, Relaxed, Relaxed)
                    .is_ok()
        })?;
        id.set(fresh);
        address.set(ptr::from_ref(register).expose_provenance());
    }
    Some(Tenant {
        id: id.get(),
        register: ptr::with_exposed_provenance_mut(address.get()),
    })
}

fn end<P: Platform>() {
    let [id, address]: &[Scratch; 2] = lease::<P>();
    if id.get() != 0 {
        id.set(0);
        // SAFETY: `begin` stored the address of a register, and those are static.
        let register: &Register<P> = unsafe { &*ptr::with_exposed_provenance(address.get()) };
        // Release pairs with the Acquire in `has_ended`. A swap, so that earlier tenants' Releases
        // carry on through it.
        register.swap(0, Release);
    }
}
