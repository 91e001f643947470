//! Changes to the memory map, by the program and by glibc's allocator. They are really made.

use std::ffi::{c_int, c_long};
use std::ops::Range;
use std::ptr;

use sim_model::engine::operations::{self, with};
use sim_model::engine::{MappingCall, PAGE_BYTES};

use super::memory::MAPPED_BYTES;
use crate::host::runtime::events::Event;
use crate::host::runtime::observers::{HEAP_BYTES, arena_of};
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

/// The pages that lie wholly within a block.
fn pages_within(block: usize, bytes: usize) -> Range<usize> {
    block.next_multiple_of(PAGE_BYTES)..(block + bytes) / PAGE_BYTES * PAGE_BYTES
}

/// Whether the real kernel has supplied each of them. None has been, if they are not mapped.
fn residence(pages: Range<usize>) -> impl Iterator<Item = (usize, bool)> {
    let mut flags: Vec<u8> = vec![0; pages.len() / PAGE_BYTES];
    // SAFETY: the list has a byte for each page, and the pages are not touched.
    if unsafe {
        libc::mincore(
            ptr::without_provenance_mut(pages.start),
            pages.len(),
            flags.as_mut_ptr(),
        )
    } != 0
    {
        flags.fill(0);
    }
    (pages.step_by(PAGE_BYTES)).zip(flags.into_iter().map(|it| it & 1 == 1))
}

impl Context {
    /// # Safety
    ///
    /// The program is making this call: `mmap`, `mremap`, `munmap`, `mprotect` or `madvise`.
    pub(super) unsafe fn map(&self, number: c_long, arguments: Arguments) -> Answer {
        let [address, bytes, flags, more_flags, ..]: Arguments = arguments;
        let call: Option<MappingCall> = match (number, flags as c_int) {
            (libc::SYS_munmap, _) => Some(MappingCall::Unmap),
            (libc::SYS_mmap, _) if more_flags as c_int & libc::MAP_FIXED != 0 => {
                Some(MappingCall::Unmap)
            }
            (libc::SYS_mprotect, access) if access & libc::PROT_WRITE == 0 => {
                Some(MappingCall::Restrict)
            }
            (libc::SYS_madvise, libc::MADV_DONTNEED) => Some(MappingCall::Discard),
            (libc::SYS_madvise, libc::MADV_FREE) => Some(MappingCall::Lend),
            (libc::SYS_madvise, _) => None,
            _ => Some(MappingCall::Extend),
        };
        match call {
            Some(call) => self.change_mapping(call, address..address.saturating_add(bytes)),
            None => operations::spend(|prices| prices.quick_call),
        }
        // SAFETY: the caller's promise.
        let answer: Answer = unsafe { raw_syscall(number, arguments) };
        let fresh: Range<usize> = match (number, usize::try_from(answer)) {
            (libc::SYS_mmap, Ok(start)) => start..start + bytes,
            // Its third argument is the new size.
            (libc::SYS_mremap, Ok(start)) if start == address => start + bytes..start + flags,
            (libc::SYS_mremap, Ok(start)) => start..start + flags,
            _ => return answer,
        };
        self.observe(Event::Mapped {
            address: fresh.start,
            bytes: fresh.len().next_multiple_of(PAGE_BYTES),
        });
        answer
    }

    pub(crate) fn change_mapping(&self, call: MappingCall, addresses: Range<usize>) {
        self.observe(Event::Mapping);
        operations::drain();
        operations::spend(|prices| prices.quick_call);
        with(|engine| {
            engine.change_mapping(call, addresses);
        });
    }

    /// Follows a `malloc`. Returns whether the allocator has had to ask the kernel for memory.
    pub(crate) fn note_block(&self, address: usize, bytes: usize) -> bool {
        self.runtime.check_memory(bytes);
        self.observe(Event::Allocate { address, bytes });
        if bytes < MAPPED_BYTES {
            return self.grows_heap(address + bytes);
        }
        let mut is_fresh: bool = false;
        for (page, is_resident) in residence(pages_within(address, bytes)) {
            match is_resident {
                true => _ = with(|engine| engine.make_resident(page)),
                false => _ = with(|engine| engine.drop_pages(page..page + PAGE_BYTES)),
            }
            is_fresh |= !is_resident;
        }
        is_fresh
    }

    /// glibc opens a thread's heap with `mprotect`, a page at a time. The main thread's grows in large steps.
    fn grows_heap(&self, end: usize) -> bool {
        let heap: usize = arena_of(end);
        if !(heap..heap + HEAP_BYTES).contains(&end) {
            return false;
        }
        let mut ends = self.runtime.kernel.heap_ends.borrow_mut();
        let open: &mut usize = ends.entry(heap).or_insert(heap + MAPPED_BYTES);
        end > std::mem::replace(open, end.next_multiple_of(PAGE_BYTES).max(*open))
    }
}

/// Follows the `free` of a large block. Returns the pages that the allocator has given back to the kernel.
pub(crate) fn pages_given_back(block: usize, bytes: usize) -> Option<Range<usize>> {
    // It gives back the whole block, or the end of a heap.
    let pages: Range<usize> = pages_within(block, bytes);
    let last: Range<usize> = pages.end - PAGE_BYTES..pages.end;
    residence(last).all(|it| !it.1).then_some(pages)
}
