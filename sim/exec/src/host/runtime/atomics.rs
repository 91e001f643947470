//! The hooks that stand for atomic instructions, and so make the access themselves.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use raw_lock::{Hardware, Pace, Rmw, Word};
use sim_model::engine::{Prices, Rights, operations};
use sim_model::time::Time;

use super::accesses::Unused;
use super::core::{Core, with_core};
use super::state::POLLING;
use super::uses::{Change, Order};
use crate::Point;
use crate::host::code::RESULT;

pub(super) const SWAP: u8 = 0;
pub(super) const ADD: u8 = 1;
pub(super) const SUBTRACT: u8 = 2;
pub(super) const AND: u8 = 3;
pub(super) const OR: u8 = 4;
pub(super) const XOR: u8 = 5;
pub(super) const NAND: u8 = 6;

/// A word's operand, with whatever the caller left in the rest of the register.
type Bits = u64;

/// # Safety
///
/// The program is making an atomic access to a `T` at `word`.
#[inline(always)]
unsafe fn cell<'a, T: Word>(word: *const Hardware<T>) -> &'a Hardware<T> {
    // SAFETY: the caller's promise. Another thread may free it during a hook that only stores.
    unsafe { &*word }
}

pub(super) unsafe extern "C" fn load<T: Word>(
    word: *const Hardware<T>,
    _: u32,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) -> Bits {
    // SAFETY: the program's own access.
    let cell: &Hardware<T> = unsafe { cell(word) };
    with_core(|core| core.load(cell, place))
        .unwrap_or_else(|| cell.load(SeqCst))
        .to_bits()
}

pub(super) unsafe extern "C" fn store<T: Word>(
    word: *const Hardware<T>,
    value: Bits,
    order: u32,
    _: Unused,
    _: usize,
    place: usize,
) {
    // SAFETY: the program's own access.
    let (cell, value): (&Hardware<T>, T) = (unsafe { cell(word) }, T::from_bits(value));
    match Order(order) {
        // It is an exchange on x86.
        Order::SEQUENTIAL => _ = change(cell, Order(order), place, |_| Some(value)),
        order => with_core(|core| core.store(cell, value, order, place))
            .unwrap_or_else(|| cell.store(value, SeqCst)),
    }
}

pub(super) unsafe extern "C" fn modify<T: Word, const KIND: u8>(
    word: *const Hardware<T>,
    operand: Bits,
    order: u32,
    _: Unused,
    _: usize,
    place: usize,
) -> Bits {
    let apply = |old: Bits| match KIND {
        SWAP => operand,
        ADD => old.wrapping_add(operand),
        SUBTRACT => old.wrapping_sub(operand),
        AND => old & operand,
        OR => old | operand,
        XOR => old ^ operand,
        _ => !(old & operand),
    };
    // SAFETY: the program's own access.
    change(unsafe { cell(word) }, Order(order), place, |old| {
        Some(T::from_bits(apply(old.to_bits())))
    })
}

pub(super) unsafe extern "C" fn compare_exchange<T: Word>(
    word: *const Hardware<T>,
    expected: Bits,
    new: Bits,
    order: u32,
    _: usize,
    place: usize,
) -> Bits {
    let expected: T = T::from_bits(expected);
    // SAFETY: the program's own access.
    let old: Bits = change(unsafe { cell(word) }, Order(order), place, |old| {
        (old == expected).then(|| T::from_bits(new))
    });
    with_core(|core| {
        core.note_exchange(word.addr(), expected.to_bits(), old != expected.to_bits())
    });
    old
}

pub(super) extern "C" fn fence(
    order: u32,
    _: Unused,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) {
    let simulated: Option<()> = with_core(|core| {
        core.advance(place);
        if Order(order) == Order::SEQUENTIAL && core.search.is_none() {
            core.await_atomic();
            match core.is_undisturbed() {
                true => core.hold_until(core.time() + core.runtime.prices.atomic),
                false => core.simulate(|_| operations::fence()),
            }
        }
    });
    simulated.unwrap_or_else(|| std::sync::atomic::fence(SeqCst));
}

/// Returns the old value.
#[inline(always)]
fn change<T: Word>(
    cell: &Hardware<T>,
    order: Order,
    place: usize,
    apply: impl Fn(T) -> Option<T>,
) -> Bits {
    with_core(|core| core.modify(cell, &apply, order, place))
        .unwrap_or_else(|| natively(cell, &apply))
        .to_bits()
}

#[inline(always)]
fn natively<T: Word>(cell: &Hardware<T>, apply: impl Fn(T) -> Option<T>) -> T {
    let mut expected: T = cell.load(SeqCst);
    while let Some(new) = apply(expected)
        && let Err(old) = cell.modify(Rmw::CompareExchange { expected, new }, SeqCst, SeqCst)
    {
        expected = old;
    }
    expected
}

impl Core {
    /// Whether it is still this thread's turn.
    #[inline(always)]
    fn is_undisturbed(&self) -> bool {
        self.time() < self.undisturbed_until
    }

    /// An atomic instruction waits for all earlier ones, and holds up only later accesses.
    fn await_atomic(&mut self) {
        self.laps.spoil();
        self.hold_until(self.pipeline.horizon.max(self.atomic_until));
    }

    /// Returns whether the read-modify-write needs no turn, and is then paid for.
    #[inline(always)]
    fn begin_modify(&mut self, address: usize) -> bool {
        self.await_atomic();
        if self.search.is_some() {
            self.point(Point::BeforeAtomic, address);
            return true;
        }
        let is_free: bool = self.is_free(address);
        if is_free {
            self.bypass(address, true);
        }
        let is_alone: bool =
            is_free || self.is_undisturbed() && self.shortcuts.allow(address, Rights::WRITE);
        if is_alone {
            let prices: &Prices = &self.runtime.prices;
            self.atomic_until = self.time() + prices.atomic;
            self.hold_until(self.time() + prices.atomic_stall);
        }
        is_alone
    }

    /// Follows a read-modify-write that has changed the word.
    #[inline(always)]
    pub(super) fn note_modify(&mut self, address: usize, change: Change) {
        self.note_write(address, change);
        if self.is_free(address) {
            self.follow_section(address, change);
        }
    }

    /// Stands for a read-modify-write that code with no hooks is about to make.
    pub(super) fn modify_in_place(&mut self, address: usize) {
        if !self.begin_modify(address) {
            self.simulate(|here| {
                operations::modify_in_place(address, here.origin());
                operations::grant_shortcut();
            });
        }
    }

    #[inline(always)]
    fn load<T: Word>(&mut self, cell: &Hardware<T>, place: usize) -> T {
        self.advance(place);
        let rights: Rights = if self.is_undisturbed() {
            Rights::READ
        } else {
            Rights::QUIET
        };
        let value: T = if self.search.is_some() {
            self.point(Point::BeforeAtomic, cell.address());
            cell.load(SeqCst)
        } else if let Some((old, pauses)) = self.laps.spins_on(cell.address()) {
            self.await_change(cell, T::from_bits(old), pauses)
        } else if self.is_free(cell.address()) {
            self.bypass(cell.address(), false);
            cell.load(SeqCst)
        } else if self.shortcuts.allow(cell.address(), rights) {
            self.pipeline.enter(1, &self.runtime.front_end.borrow());
            cell.load(SeqCst)
        } else {
            self.simulate(|here| {
                (
                    operations::load(cell, here.origin()).0,
                    operations::grant_shortcut(),
                )
                    .0
            })
        };
        self.pipeline.finish(RESULT, self.load_time(cell.address()));
        self.laps.begin(cell.address(), value.to_bits());
        self.look(cell.address(), value.to_bits());
        self.point(Point::AfterAtomic, 0);
        value
    }

    fn await_change<T: Word>(&mut self, cell: &Hardware<T>, old: T, pauses: u32) -> T {
        self.section = None;
        let pace: Pace = Pace::pausing(pauses, pauses);
        let (Ok(value) | Err(value)) = self.call(|here| {
            here.block(POLLING, cell.address(), || {
                operations::poll(cell, pace, &|value| value != old, here.origin())
            })
        });
        value
    }

    #[inline(always)]
    fn store<T: Word>(&mut self, cell: &Hardware<T>, value: T, order: Order, place: usize) {
        self.advance(place);
        self.laps.spoil();
        self.point(Point::BeforeAtomic, cell.address());
        let (old, is_free): (T, bool) = (cell.load(Relaxed), self.is_free(cell.address()));
        // Before the store, as a spinner may see it before this thread goes on.
        if old != value {
            self.note_write(
                cell.address(),
                Change::of(order, false, [old, value].map(T::to_bits)),
            );
        }
        // Others see a store only once all before it is done.
        if self.search.is_some() {
            cell.store(value, Release);
            self.point(Point::AfterAtomic, 0);
        } else if is_free {
            self.bypass(cell.address(), true);
            cell.store(value, Release);
        } else if self.pipeline.horizon < self.undisturbed_until
            && self.is_undisturbed()
            && self.shortcuts.allow(cell.address(), Rights::WRITE)
        {
            self.pipeline.enter(1, &self.runtime.front_end.borrow());
            cell.store(value, Release);
        } else {
            self.hold_until(self.pipeline.horizon);
            self.simulate(|here| {
                let order = if order == Order::RELAXED {
                    Relaxed
                } else {
                    Release
                };
                operations::store(cell, value, order, here.origin());
                operations::grant_shortcut();
            });
        }
        if is_free {
            self.follow_section(
                cell.address(),
                Change::of(order, false, [old, value].map(T::to_bits)),
            );
        }
    }

    #[inline(always)]
    fn modify<T: Word>(
        &mut self,
        cell: &Hardware<T>,
        apply: impl Fn(T) -> Option<T>,
        order: Order,
        place: usize,
    ) -> T {
        self.advance(place);
        let old: T = if self.begin_modify(cell.address()) {
            natively(cell, &apply)
        } else {
            self.simulate(|here| {
                let (Ok(old) | Err(old)) = operations::modify(cell, &apply, here.origin());
                operations::grant_shortcut();
                old
            })
        };
        let ready: Time = self.time();
        self.pipeline.finish(RESULT, ready);
        match apply(old) {
            Some(new) if new != old => {
                let change: Change = Change {
                    can_exclude: apply(new).map_or(old.to_bits() == 0, |again| again == new),
                    ..Change::of(order, true, [old, new].map(T::to_bits))
                };
                self.note_modify(cell.address(), change);
            }
            _ => {
                self.note_vain_try(cell.address());
                self.look(cell.address(), old.to_bits());
            }
        }
        self.point(Point::AfterAtomic, 0);
        old
    }
}
