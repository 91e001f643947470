//! The program's memory as a whole: how its heap starts, and how much it may have.

use std::env;
use std::ffi::c_int;

use sim_model::engine::PAGE_BYTES;

use crate::host::runtime::state::Runtime;

/// The sizes of block that glibc keeps for each thread, 16 bytes apart.
pub(crate) const CACHED_SIZES: usize = 65;
/// From this size on a block may be mapped by itself, or lie in pages that were given back.
pub(crate) const MAPPED_BYTES: usize = 128 << 10;

/// glibc gives each thread an arena of its own, up to eight for each of the *host's* CPUs.
pub(crate) fn provide_for(cpus: usize) {
    const ARENAS_PER_CPU: usize = 8;
    // Whether a huge page is to be had is chance, and would decide which pages are resident.
    // SAFETY: the call takes no pointers.
    unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1, 0, 0, 0) };
    let tunables: String = env::var("GLIBC_TUNABLES").unwrap_or_default();
    if env::var_os("MALLOC_ARENA_MAX").is_none() && !tunables.contains("glibc.malloc.arena_max") {
        // SAFETY: the call takes no pointers. The runtime has taken one arena.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, (ARENAS_PER_CPU * cpus + 1) as c_int) };
    }
}

/// Uses up the blocks that the loader has left free, and starts on a new page. How many there are depends
/// on the lengths of paths, and would decide which of the program's blocks share a cache line.
pub(crate) fn start_afresh() {
    /// Another allocator, from `LD_PRELOAD`, might never get there.
    const MOST_BLOCKS: usize = 1 << 14;
    const HEADER_BYTES: usize = size_of::<usize>();
    // SAFETY: with no increment it only says where the heap ends, and no block is used.
    unsafe {
        let end: usize = libc::sbrk(0).addr();
        let take = |bytes: usize| std::hint::black_box(libc::malloc(bytes - HEADER_BYTES)).addr();
        let mut top: usize = 0;
        for bytes in (2..=CACHED_SIZES).rev().map(|size| 16 * size) {
            let mut blocks = std::iter::repeat_with(|| take(bytes)).take(MOST_BLOCKS);
            top = blocks.find(|&block| block >= end).unwrap_or(0) + bytes;
        }
        take(2 * PAGE_BYTES - top % PAGE_BYTES + 2 * HEADER_BYTES);
    }
}

impl Runtime {
    #[inline]
    pub(crate) fn check_memory(&self, bytes: usize) {
        if bytes > self.kernel.most_bytes {
            let gib = |bytes: usize| bytes as f64 / f64::from(1 << 30);
            let cause: String = format!(
                "the program needs {:.1} GiB of memory or more, and {:.1} GiB can be simulated on \
                 this host. Give it a smaller input",
                gib(bytes),
                gib(self.kernel.most_bytes)
            );
            self.refuse(cause)
        }
    }
}
