//! The state that the locks keep on a platform, fresh for each run.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

use raw_lock::{Globals, Local, Platform, ThreadNodes};

use super::arena::Arena;

/// One run's [`Local`]s, [`Globals`] and heap. Pointers into it stay valid until it is dropped.
pub struct Memory {
    locals: Vec<Local>,
    /// The globals' address, and their number of rows.
    globals: *const [u8],
    heap: Arena,
}

impl Memory {
    pub fn new<P: Platform>(threads: usize) -> Self {
        type Rowless<P> = Globals<P, [ThreadNodes<P>; 0]>;
        let rows: usize = threads + 1;
        let bytes: usize = size_of::<Rowless<P>>() + rows * size_of::<ThreadNodes<P>>();
        let layout: Layout = Layout::from_size_align(bytes, align_of::<Rowless<P>>())
            .expect("the number of threads is limited");
        let mut heap: Arena = Arena::default();
        // `Globals` is `repr(C)`, ends in its rows, and starts as all zero bytes.
        let start: *const u8 = heap.allocate(layout).as_ptr();
        Self {
            locals: (0..threads).map(Local::new).collect(),
            globals: ptr::slice_from_raw_parts(start, rows),
            heap,
        }
    }

    /// Has the threads compete for rows, as native ones do. To be called before any runs.
    pub fn start_all_at_first_row(&mut self) {
        self.locals.fill_with(|| Local::new(0));
    }

    pub fn local(&self, thread: usize) -> NonNull<Local> {
        NonNull::from(&self.locals[thread])
    }

    /// # Safety
    ///
    /// The reference is not used after `self` is dropped, and `P` is the one given to `new`.
    pub unsafe fn globals<P>(&self) -> &'static Globals<P> {
        // SAFETY: initialized in `new`, and alive by the caller's promise.
        unsafe { &*(self.globals as *const [ThreadNodes<P>] as *const Globals<P>) }
    }

    pub fn allocate(&mut self, layout: Layout) -> NonNull<u8> {
        self.heap.allocate(layout)
    }

    /// `memory` came from `allocate` with `layout`.
    pub(crate) fn free(&mut self, memory: NonNull<u8>, layout: Layout) {
        self.heap.free(memory, layout);
    }
}
