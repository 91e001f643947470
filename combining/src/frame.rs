//! A caller's closure and its outcome, which wait beside its request on its own stack.

use std::cell::UnsafeCell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::thread;

use crossbeam_utils::CachePadded;
use raw_lock::Platform;

use crate::request::{Node, Request};

/// With a small closure and result, one line carries all that the combiner needs.
#[repr(C)]
struct Frame<P, F, R> {
    node: Node<P>,
    call: UnsafeCell<Call<F, R>>,
    own_line: [CachePadded<()>; 0],
}

/// The closure until it has run, and then what came of it.
union Call<F, R> {
    section: ManuallyDrop<F>,
    outcome: ManuallyDrop<thread::Result<R>>,
}

/// Makes a request of `section`, and returns its result or resumes its panic.
///
/// # Safety
///
/// When `serve` returns the request has run, and no other thread will touch it. It does not unwind.
#[cold]
#[inline(never)]
pub(crate) unsafe fn submit<P: Platform, F: FnOnce() -> R + Send, R: Send>(
    section: F,
    serve: impl FnOnce(Request<P>),
) -> R {
    let frame: Frame<P, F, R> = Frame {
        node: Node::new(run_frame::<P, F, R>),
        call: UnsafeCell::new(Call {
            section: ManuallyDrop::new(section),
        }),
        own_line: [],
    };
    // SAFETY: the node is new. The pointer to it is one to the whole frame, which `run_frame` needs.
    unsafe { Request::lend(NonNull::from_ref(&frame).cast(), serve) };
    // SAFETY: the caller's promise. Running it left the outcome.
    let outcome: thread::Result<R> =
        unsafe { ManuallyDrop::take(&mut (*frame.call.get()).outcome) };
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// # Safety
///
/// `node` begins a frame of this type, whose closure has not run and is ours to take.
unsafe fn run_frame<P, F: FnOnce() -> R, R>(node: NonNull<Node<P>>) {
    // SAFETY: the caller's promise.
    unsafe {
        let call: *mut Call<F, R> = node.cast::<Frame<P, F, R>>().as_ref().call.get();
        let section: F = ManuallyDrop::take(&mut (*call).section);
        // The caller resumes the panic, so no one sees broken state who would not have without us.
        (*call).outcome = ManuallyDrop::new(catch_unwind(AssertUnwindSafe(section)));
    }
}
