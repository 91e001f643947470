//! The node table: static nodes that a 16-bit tail can name.
//!
//! A thread leases a row only while it waits, and comes back to the same row if no one else has
//! used it. So nothing is allocated or registered, and a signal handler may do all of this.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::compiler_fence;

pub use crate::seam::state::LEVELS;
use crate::seam::state::{Grant, Node};
use crate::seam::{Atomic, Local, Platform, ThreadNodes, Wait};
use crate::thread::{local, serial};
use crate::waiting::{Deadline, Outcome};

/// Rows that fit 14 bits, with 0 kept for "none".
pub const MAX_ROWS: usize = (1 << 14) - 1;

/// `Node::user` is the last user's serial, shifted left, with this bit set during a lease.
const BUSY: usize = 1;

#[inline]
fn rows<P: Platform>() -> &'static [ThreadNodes<P>] {
    let rows: &[ThreadNodes<P>] = &P::globals().rows;
    &rows[..rows.len().min(MAX_ROWS)]
}

/// The node at `position`, which is `row * LEVELS + level`.
///
/// # Safety
///
/// The caller uses the node only as its queue's protocol allows.
#[inline]
pub unsafe fn node_at<P: Platform>(position: usize) -> &'static Node<P> {
    &rows::<P>()[position / LEVELS].0[position % LEVELS]
}

/// The inverse of [`node_at`].
#[inline]
pub fn position_of<P: Platform>(node: *const Node<P>) -> usize {
    (node.addr() - rows::<P>().as_ptr().addr()) / size_of::<Node<P>>()
}

/// Runs `wait` with a node of this thread's row, or with `None` if the thread is nested too deep
/// or every row is busy.
///
/// # Safety
///
/// When `wait` returns, the node is in no queue.
#[inline]
pub unsafe fn with_node<P: Platform, T>(wait: impl FnOnce(Option<&'static Node<P>>) -> T) -> T {
    let idle: usize = serial::<P>().get() << 1;
    let node: Option<&Node<P>> = lease(idle);
    let result: T = wait(node);
    if let Some(node) = node {
        // Release pairs with the Acquire in `claim`.
        node.user.store(idle, Release);
    }
    result
}

#[inline]
fn lease<P: Platform>(idle: usize) -> Option<&'static Node<P>> {
    let local: &Local = local::<P>();
    let Some(row) = rows::<P>().get(local.home.get()) else {
        return find_row(idle);
    };
    match claim(&row.0[0], idle, idle) {
        Ok(node) => Some(node),
        Err(user) if user == idle | BUSY => lease_nested(row, idle),
        Err(_) => find_row(idle),
    }
}

#[inline]
fn claim<P: Platform>(node: &Node<P>, seen: usize, idle: usize) -> Result<&Node<P>, usize> {
    // Acquire pairs with the Release that ended the last lease, in `with_node`.
    node.user
        .compare_exchange(seen, idle | BUSY, Acquire, Relaxed)
        .map(|_| node)
}

/// The row is ours already, and a handler that interrupts this ends before we go on.
#[cold]
fn lease_nested<P: Platform>(row: &ThreadNodes<P>, idle: usize) -> Option<&Node<P>> {
    let node: &Node<P> = row.0[1..]
        .iter()
        .find(|node| node.user.load(Relaxed) & BUSY == 0)?;
    node.user.store(idle | BUSY, Relaxed);
    // Pairs with a handler's load above: it must find the node busy before we write to it.
    compiler_fence(core::sync::atomic::Ordering::SeqCst);
    Some(node)
}

/// A thread whose row another has used moves up, so that live threads spread out and the rows of
/// dead ones are used again.
#[cold]
fn find_row<P: Platform>(idle: usize) -> Option<&'static Node<P>> {
    let local: &Local = local::<P>();
    let rows: &[ThreadNodes<P>] = rows::<P>();
    let start: usize = local.home.get().min(rows.len()) + local.settled.get();
    (start..start + rows.len())
        .map(|index| index % rows.len())
        .find_map(|index| {
            let node: &Node<P> = &rows[index].0[0];
            let seen: usize = node.user.load(Relaxed);
            if seen & BUSY != 0 {
                return None;
            }
            claim(node, seen, idle).ok()?;
            local.home.set(index);
            local.settled.set(1);
            let used: &Atomic<usize, P> = &P::globals().rows_used;
            let mut count: usize = used.load(Relaxed);
            while count <= index
                && let Err(now) = used.compare_exchange(count, index + 1, Relaxed, Relaxed)
            {
                count = now;
            }
            Some(node)
        })
}

/// Runs `wait` while `node`, which the thread has leased, shows that it waits for `lock`.
///
/// A count in the lock would cost every hand-off a transfer, where there is room for one at all.
#[inline]
pub fn with_sign<P: Platform, T>(node: &Node<P>, lock: usize, wait: impl FnOnce() -> T) -> T {
    raise_sign(node, lock);
    let result: T = wait();
    node.waits_for.store(0, Relaxed);
    result
}

#[inline]
pub fn raise_sign<P: Platform>(node: &Node<P>, lock: usize) {
    // Release pairs with the Acquires in `waiters_for` and `take_sign`: whoever sees the sign queues
    // behind us, and finds our name in `sleeper`.
    node.waits_for.store(lock, Release);
}

/// Takes down the node's sign, if that is up for `lock`. The caller then owes its thread a wake-up.
pub fn take_sign<P: Platform>(node: &Node<P>, lock: usize) -> bool {
    // Acquire pairs with the Release in `raise_sign`.
    (node.waits_for.compare_exchange(lock, 0, Acquire, Relaxed)).is_ok()
}

/// Waits for `grant` with a sign up, from which CLH and MCS answer `is_contended`.
#[inline]
pub fn waiting_for<W: Wait, P: Platform>(
    lock: usize,
    tail: &Atomic<*mut Node<P>, P>,
    grant: &Grant<P>,
    deadline: Deadline<P>,
) -> Option<Outcome> {
    let wait = || grant.wait::<W>(lock, || tail.load(Relaxed).addr(), deadline);
    // SAFETY: the node is never queued.
    unsafe { with_node::<P, _>(|node| node.map_or_else(wait, |node| with_sign(node, lock, wait))) }
}

/// The nodes that have a [sign](with_sign) up for this lock. Reads a line or so for each row in use.
pub fn waiters_for<P: Platform>(lock: usize) -> impl Iterator<Item = &'static Node<P>> {
    let used: usize = P::globals().rows_used.load(Relaxed);
    let is_leased = |node: &&Node<P>| node.user.load(Relaxed) & BUSY != 0;
    // Acquire pairs with the Release in `raise_sign`.
    (rows::<P>().iter().take(used))
        .flat_map(move |row| row.0.iter().take_while(is_leased))
        .filter(move |node| node.waits_for.load(Acquire) == lock)
}

/// Whether there is such a node.
pub fn is_awaited<P: Platform>(lock: usize) -> bool {
    waiters_for::<P>(lock).next().is_some()
}
