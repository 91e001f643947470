//! A heap whose layout depends only on the calls made to it.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use rustc_hash::FxHashMap;
use sim_model::engine::ALIGNMENT;

const CHUNK_BYTES: usize = 16 * 1024;

/// Everything is freed when the arena is dropped.
#[derive(Default)]
pub(super) struct Arena {
    chunks: Vec<(NonNull<u8>, Layout)>,
    /// Bytes taken from the last chunk.
    used: usize,
    freed: FxHashMap<Layout, Vec<NonNull<u8>>>,
}

impl Arena {
    /// Memory that is zeroed unless it has been freed before.
    pub(super) fn allocate(&mut self, layout: Layout) -> NonNull<u8> {
        if let Some(memory) = self.freed.get_mut(&layout).and_then(Vec::pop) {
            return memory;
        }
        let start: usize = self.used.next_multiple_of(layout.align());
        if let Some(&(chunk, room)) = self.chunks.last()
            && layout.align() <= room.align()
            && start + layout.size() <= room.size()
        {
            self.used = start + layout.size();
            // SAFETY: within the chunk, as just checked.
            return unsafe { chunk.add(start) };
        }
        let room: Layout = Layout::from_size_align(
            layout.size().max(CHUNK_BYTES),
            layout.align().max(ALIGNMENT),
        )
        .unwrap_or_else(|_| alloc::handle_alloc_error(layout));
        // SAFETY: the size is not zero.
        let chunk: NonNull<u8> = NonNull::new(unsafe { alloc::alloc_zeroed(room) })
            .unwrap_or_else(|| alloc::handle_alloc_error(room));
        self.chunks.push((chunk, room));
        self.used = layout.size();
        chunk
    }

    pub(super) fn free(&mut self, memory: NonNull<u8>, layout: Layout) {
        self.freed.entry(layout).or_default().push(memory);
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        for &(chunk, room) in &self.chunks {
            // SAFETY: allocated with this layout, and freed once.
            unsafe { alloc::dealloc(chunk.as_ptr(), room) };
        }
    }
}
