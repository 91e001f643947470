//! `malloc` and its kin. glibc's allocator does the work, so blocks lie beside each other as they would
//! in a real run. What that costs, and which lines it moves, is modelled here.

use std::ffi::{c_char, c_int, c_void};
use std::{env, fs, ptr};

use sim_model::engine::observer::Operation;
use sim_model::engine::operations::with;
use sim_model::engine::{PAGE_BYTES, Prices};
use sim_model::time::Time;

use super::accesses::Unused;
use super::blocks::{Blocks, arena_of};
use super::core::{CACHED_SIZES, Core, with_core};
use super::state::{INSTALLED, Runtime};
use crate::Ending;
use crate::host::code::RESULT;

/// How many free blocks of one size glibc keeps for a thread: `glibc.malloc.tcache_count`.
const MOST_CACHED: u8 = 7;
/// From this size on a block may be mapped by itself, or lie in pages that were given back.
const MAPPED_BYTES: usize = 128 << 10;

/// The simulation needs a fifth as much again, and the host something for itself.
pub(super) fn most_bytes() -> usize {
    /// The engine has 32 bits for a line.
    const MOST: usize = 32 << 30;
    // SAFETY: the call takes no pointers.
    let host: usize = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) } as usize * PAGE_BYTES;
    let group: Option<usize> = (fs::read_to_string("/sys/fs/cgroup/memory.max").ok())
        .and_then(|it| it.trim().parse().ok());
    (host.min(group.unwrap_or(host)) / 3 * 2).min(MOST)
}

/// glibc gives each thread an arena of its own, up to eight for each of the *host's* CPUs.
pub(super) fn provide_for(cpus: usize) {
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
pub(super) fn start_afresh() {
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
    pub(super) fn check_memory(&self, bytes: usize) {
        if bytes > self.most_bytes {
            let gib = |bytes: usize| bytes as f64 / f64::from(1 << 30);
            let cause: String = format!(
                "the program needs {:.1} GiB of memory or more, and {:.1} GiB can be simulated on \
                 this host. Give it a smaller input",
                gib(bytes),
                gib(self.most_bytes)
            );
            self.fail(Ending::Unsupported, cause)
        }
    }
}

/// Tells the engine which of a block's pages the kernel has yet to supply.
fn note_residence(block: usize, bytes: usize) {
    let start: usize = block.next_multiple_of(PAGE_BYTES);
    let mut pages: Vec<u8> = vec![0; (block + bytes - start) / PAGE_BYTES];
    let memory: *mut c_void = ptr::without_provenance_mut(start);
    // SAFETY: the list has a byte for each page, and the pages are not touched.
    unsafe { libc::mincore(memory, pages.len() * PAGE_BYTES, pages.as_mut_ptr()) };
    for (index, page) in pages.into_iter().enumerate() {
        with(|engine| engine.set_resident(start + index * PAGE_BYTES, page & 1 == 1));
    }
}

impl Core {
    /// Pays for a `malloc` or a `free`, which follows the list of free blocks through this one.
    ///
    /// # Safety
    ///
    /// The block is allocated.
    unsafe fn use_allocator(&mut self, block: *mut c_void, frees: bool) {
        // SAFETY: the caller's promise.
        let size: usize = unsafe { libc::malloc_usable_size(block) };
        let prices: &Prices = &self.runtime.prices;
        let cost: Time = match (self.cached_blocks.get_mut(size / 16), frees) {
            (Some(count @ ..MOST_CACHED), true) => {
                *count += 1;
                prices.allocation
            }
            (Some(count @ 1..), false) => {
                *count -= 1;
                prices.allocation
            }
            _ if size >= MAPPED_BYTES || self.search.is_some() => prices.arena,
            _ => {
                self.modify_in_place(arena_of(block.addr()));
                prices.arena.saturating_sub(prices.atomic)
            }
        };
        let delay: Time = self.use_line(Operation::Load, block.addr(), size_of::<usize>());
        self.use_line(Operation::Store, block.addr(), size_of::<usize>());
        self.stall(cost);
        self.pipeline.finish(RESULT, self.time() + delay);
    }
}

/// Follows the call that allocated `block`, and that returns to `place`. `prepare` makes its accesses.
///
/// # Safety
///
/// The block is null or allocated.
unsafe fn allocated(
    block: *mut c_void,
    bytes: usize,
    place: usize,
    prepare: impl FnOnce(&mut Core),
) -> *mut c_void {
    if block.is_null() {
        return block;
    }
    with_core(|core| {
        let (runtime, is_seen): (&Runtime, bool) = (core.runtime, core.is_seen(place));
        if is_seen {
            core.pass(place);
        }
        core.aside(|| {
            runtime.check_memory(bytes);
            (runtime.heap.borrow_mut()).add(block.addr(), bytes, runtime.stack_of(&core.thread));
            if bytes >= MAPPED_BYTES {
                note_residence(block.addr(), bytes);
            }
        });
        if is_seen {
            // SAFETY: the caller's promise.
            unsafe { core.use_allocator(block, false) };
            prepare(core);
        }
    });
    block
}

/// Comes before a block is given back. Returns its size.
///
/// # Safety
///
/// The block is null or allocated.
unsafe fn release(block: *mut c_void, pay: impl FnOnce(&mut Core)) -> usize {
    // SAFETY: the caller's promise.
    let bytes: usize = unsafe { libc::malloc_usable_size(block) };
    with_core(|core| {
        pay(core);
        // The allocator orders this thread's stores before the block's next use.
        if core.undisturbed_until == 0 {
            core.aside(|| with(|engine| engine.reveal_own()));
        }
        if Blocks::is_large(bytes) {
            core.aside(|| core.runtime.heap.borrow_mut().remove_large(block.addr()));
        }
    });
    bytes
}

pub(super) unsafe extern "C" fn malloc(
    bytes: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe { allocated(libc::malloc(bytes), bytes, place, |_| {}) }
}

pub(super) unsafe extern "C" fn calloc(
    count: usize,
    size: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe {
        let (block, bytes): (*mut c_void, usize) =
            (libc::calloc(count, size), count.wrapping_mul(size));
        // Fresh pages need no clearing.
        let cleared: usize = if bytes < MAPPED_BYTES { bytes } else { 0 };
        let clear = |core: &mut Core| core.use_range(Operation::Store, block.addr(), cleared);
        allocated(block, bytes, place, clear)
    }
}

pub(super) unsafe extern "C" fn realloc(
    block: *mut c_void,
    bytes: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe {
        let old_bytes: usize = release(block, |_| {});
        let new: *mut c_void = libc::realloc(block, bytes);
        // Large blocks move by their page tables.
        let is_copied: bool = new != block && old_bytes < MAPPED_BYTES;
        allocated(new, bytes, place, |core| {
            if is_copied {
                core.use_range(Operation::Load, block.addr(), old_bytes.min(bytes));
                core.use_range(Operation::Store, new.addr(), old_bytes.min(bytes));
            }
        })
    }
}

pub(super) unsafe extern "C" fn posix_memalign(
    block: *mut *mut c_void,
    alignment: usize,
    bytes: usize,
    _: Unused,
    _: Unused,
    place: usize,
) -> c_int {
    // SAFETY: the program's own call, which writes the block if it succeeds.
    unsafe {
        let error: c_int = libc::posix_memalign(block, alignment, bytes);
        if error == 0 {
            allocated(*block, bytes, place, |_| {});
        }
        error
    }
}

pub(super) unsafe extern "C" fn free(
    block: *mut c_void,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) {
    // SAFETY: the program's own call.
    unsafe {
        release(block, |core| {
            if !block.is_null() && core.is_seen(place) {
                core.pass(place);
                core.use_allocator(block, true);
            }
        });
        libc::free(block);
    }
}

/// Moves a string that the C library has allocated into the program's heap. If the program has a
/// `malloc` of its own, the shim has hidden that from the library.
///
/// # Safety
///
/// The string is null, or the caller's to free.
unsafe fn adopt(text: *mut c_char) -> *mut c_char {
    if text.is_null() {
        return text;
    }
    // SAFETY: the caller's promise. The copy has room for the string and its end.
    unsafe {
        let copy: *mut c_char = (INSTALLED.wait().malloc)(libc::strlen(text) + 1).cast();
        if !copy.is_null() {
            libc::strcpy(copy, text);
        }
        libc::free(text.cast());
        copy
    }
}

pub(super) unsafe extern "C" fn realpath(path: *const c_char, room: *mut c_char) -> *mut c_char {
    // SAFETY: the program's own call, which allocates if it is given no room.
    unsafe {
        let found: *mut c_char = libc::realpath(path, room);
        if room.is_null() { adopt(found) } else { found }
    }
}

pub(super) unsafe extern "C" fn strdup(text: *const c_char) -> *mut c_char {
    // SAFETY: the program's own call.
    unsafe { adopt(libc::strdup(text)) }
}

pub(super) unsafe extern "C" fn strndup(text: *const c_char, most: usize) -> *mut c_char {
    // SAFETY: the program's own call.
    unsafe { adopt(libc::strndup(text, most)) }
}
