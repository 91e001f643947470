//! The names that each crate exports, their auto traits and optional features, and what a platform must supply.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::NonNull;
use std::rc::Rc;

use raw_lock::{Globals, Local, Platform, ThreadNodes};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::support::*;

/// Sync but not Send.
type Pinned = std::sync::MutexGuard<'static, u8>;

macro_rules! assert_auto_traits {
    ($form:ident) => {
        const _: () = {
            type R = forms::$form<Native>;
            type Reentrant<T> =
                raw_lock::lock_api::ReentrantMutex<R, raw_lock::ThreadId<Native>, T>;
            type Mapped<T> = raw_lock::lock_api::MappedMutexGuard<'static, R, T>;

    assert_impl_all!(Mutex<R, Cell<u8>>: Send, Sync);
    assert_impl_all!(Mutex<R, u8>: serde::Serialize, serde::de::DeserializeOwned);
    assert_not_impl_any!(Mutex<R, Rc<u8>>: Send, Sync);
    assert_not_impl_any!(Mutex<R, Pinned>: Send, Sync);
    assert_impl_all!(Reentrant<Cell<u8>>: Send, Sync);
    assert_not_impl_any!(Reentrant<Rc<u8>>: Send, Sync);
    assert_impl_all!(Condvar<R>: Send, Sync);

    assert_impl_all!(MutexGuard<'static, R, u8>: Sync);
    assert_not_impl_any!(MutexGuard<'static, R, u8>: Send, Clone);
    assert_not_impl_any!(MutexGuard<'static, R, Cell<u8>>: Send, Sync);
    assert_not_impl_any!(Mapped<u8>: Send);
    assert_not_impl_any!(Mapped<Cell<u8>>: Send, Sync);
    assert_not_impl_any!(raw_lock::lock_api::ArcMutexGuard<R, u8>: Send);
    assert_not_impl_any!(raw_lock::lock_api::ArcMutexGuard<R, Cell<u8>>: Send, Sync);
    assert_not_impl_any!(<R as raw_lock::lock_api::RawMutex>::Guard: Send, Clone);
        };
    };
}
lock_tests::for_forms!([all, variants] assert_auto_traits());
assert_not_impl_any!(raw_lock::Local: Sync);
assert_not_impl_any!(raw_lock::thread::Scratch: Sync);

macro_rules! assert_ports {
    ($($library:ident),+) => {
        [$({
            mod program {
                use crate::support::{Duration, HOUR, Instant, thread};
                use $library::{
                    Condvar, MappedMutexGuard, Mutex, MutexGuard, ReentrantMutex,
                    ReentrantMutexGuard, WaitTimeoutResult,
                };
                include!("ported_program.rs");
            }
            program::main()
        }),+]
    };
}

test!(a_parking_lot_program_ports_by_its_import);
fn a_parking_lot_program_ports_by_its_import() {
    assert_eq!(
        assert_ports!(parking_lot, clh, mcs, qspinlock, asymmetric),
        [42; 5]
    );
}

test!(each_exported_mutex_is_a_form_that_the_suite_runs);
fn each_exported_mutex_is_a_form_that_the_suite_runs() {
    macro_rules! statics {
        ($($exported:ty = $form:ident),+) => {$({
            static MUTEX: $exported = <$exported>::new(7);
            let tested: &Mutex<forms::$form<Native>, u8> = &MUTEX;
            assert_eq!(*tested.lock(), 7);
        })+};
    }
    statics!(
        mcs::SpinMutex<u8> = McsSpin,
        mcs::SpinMutexWith<u8, mcs::Backoff> = McsBackoff,
        mcs::Mutex<u8> = McsPark,
        clh::SpinMutex<u8> = ClhSpin,
        clh::SpinMutexWith<u8, clh::Yield> = ClhYield,
        clh::Mutex<u8> = ClhPark,
        qspinlock::SpinMutex<u8> = QspinSpin,
        qspinlock::FairMutex<u8> = QspinFair,
        qspinlock::Mutex<u8> = QspinBarging,
        asymmetric::Mutex<u8> = Asymmetric,
        asymmetric::FixedMutex<u8> = AsymmetricFixed
    );
    #[cfg(unix)]
    statics!(qspinlock::SignalMutex<u8> = Signal);
}

/// It has only the methods that a platform must have.
struct Bare;

// SAFETY: the memory operations are the hardware's, and the state is this platform's alone.
unsafe impl Platform for Bare {
    type Instant = Instant;

    fn now() -> Instant {
        Instant::now()
    }

    fn local() -> NonNull<Local> {
        thread_local!(static LOCAL: Local = const { Local::new(0) });
        LOCAL.with(|local| NonNull::from(local))
    }

    fn globals() -> &'static Globals<Self> {
        static GLOBALS: Globals<Bare, [ThreadNodes<Bare>; 16]> = Globals::new();
        &GLOBALS
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        Native::allocate(layout)
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { Native::deallocate(memory, layout) }
    }
}

test!(a_platform_needs_only_the_required_methods on Bare: timed);
fn a_platform_needs_only_the_required_methods<R: Lock>() {
    let mutex = Mutex::<R, _>::new(Counter::default());
    let visits = hammer(3, &|_| {
        mutex.lock().visit();
        Local::retire::<Bare>();
        true
    });
    assert_eq!(mutex.into_inner().left, visits);
    Local::retire::<Bare>();
}
