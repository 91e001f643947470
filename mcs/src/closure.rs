//! The closure form: the node lives on the caller's stack.

use raw_lock::lock_api::Mutex;
use raw_lock::nodes::Node;
use raw_lock::watch::{self, Access};
use raw_lock::{Backoff, Event, Platform, Spin, Wait, Yield};

use crate::McsLock;
use crate::entry::Entry;

/// Locks a spinning MCS mutex for the length of a closure, with no heap node.
///
/// ```
/// use mcs::{LockThen, SpinMutex};
///
/// let total = SpinMutex::new(1);
/// assert_eq!(total.lock_then(|total| { *total += 1; *total }), 2);
/// ```
///
/// The child of a `fork` must not touch a mutex that another thread was holding or awaiting this way.
pub trait LockThen<T: ?Sized>: sealed::Sealed {
    /// Runs `f` with the mutex locked. It shares one queue with `lock`.
    fn lock_then<R>(&self, f: impl FnOnce(&mut T) -> R) -> R;

    /// Runs `f` if the mutex is free. Never waits.
    fn try_lock_then<R>(&self, f: impl FnOnce(&mut T) -> R) -> Option<R>;
}

mod sealed {
    pub trait Sealed {}

    /// Not `Park`: a waiter that times out may look at a node after its owner is done with it.
    pub trait Spinning: raw_lock::Wait {}
}

impl sealed::Spinning for Spin {}
impl sealed::Spinning for Backoff {}
impl sealed::Spinning for Yield {}
impl<W, P: Platform, T: ?Sized> sealed::Sealed for Mutex<McsLock<W, P>, T> {}

impl<W: sealed::Spinning, P: Platform, T: ?Sized> LockThen<T> for Mutex<McsLock<W, P>, T> {
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_then<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        let node: StackNode<P> = StackNode(Node::new());
        // SAFETY: the node is fresh and outlives `run`. Without a deadline `acquire` succeeds.
        unsafe {
            watch::want::<P>(self.raw(), Access::MUTEX)
                .got(self.raw().acquire(Entry::on_stack(&node.0), None));
            run(self, &node.0, f)
        }
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_then<R>(&self, f: impl FnOnce(&mut T) -> R) -> Option<R> {
        let node: StackNode<P> = StackNode(Node::new());
        // SAFETY: the node is fresh and outlives `run`.
        unsafe {
            watch::want::<P>(self.raw(), Access::MUTEX.timed())
                .got_if_some(
                    self.raw()
                        .try_acquire(Entry::on_stack(&node.0))
                        .then_some(()),
                )
                .map(|()| run(self, &node.0, f))
        }
    }
}

/// Runs `f` and unlocks, even if it panics. If `f` never ends, the lock stays held and the node stays
/// where it is: Rust lets no one reuse a stack frame without running its destructors.
///
/// # Safety
///
/// The caller holds the mutex with this node.
#[inline]
unsafe fn run<W: Wait, P: Platform, T: ?Sized, R>(
    mutex: &Mutex<McsLock<W, P>, T>,
    node: &Node<P>,
    f: impl FnOnce(&mut T) -> R,
) -> R {
    struct Held<'a, W: Wait, P: Platform>(&'a McsLock<W, P>, &'a Node<P>);

    impl<W: Wait, P: Platform> Drop for Held<'_, W, P> {
        #[inline]
        fn drop(&mut self) {
            watch::release::<P>(self.0, Access::MUTEX);
            // SAFETY: made only below, where the lock is held with this node.
            unsafe { self.0.release(Entry::on_stack(self.1)) };
        }
    }

    // SAFETY: we hold the mutex, so the data is ours until `_held` drops.
    let (_held, data) = unsafe { (Held(mutex.raw(), node), &mut *mutex.data_ptr()) };
    f(data)
}

struct StackNode<P: Platform>(Node<P>);

impl<P: Platform> Drop for StackNode<P> {
    #[inline]
    fn drop(&mut self) {
        P::observe(Event::Gone {
            address: self.0.as_ptr().addr(),
            size: size_of::<Node<P>>(),
        });
    }
}
