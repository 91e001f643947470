//! What glibc's allocator costs, and which lines it moves.

use sim_model::engine::Prices;
use sim_model::engine::observer::Operation;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::state::TimedThread;
use crate::host::runtime::drivers::thread::Block;
use crate::host::runtime::kernel::MAPPED_BYTES;
use crate::host::runtime::observers::arena_of;
use crate::host::x86::RESULT;

/// How many free blocks of one size glibc keeps for a thread: `glibc.malloc.tcache_count`.
const MOST_CACHED: u8 = 7;

impl TimedThread {
    /// Pays for a `malloc` or a `free`, which follows the list of free blocks through this one.
    pub(super) fn use_allocator(&mut self, block: Block, frees: bool) {
        if !block.is_followed {
            return;
        }
        let prices: &Prices = &self.timing.prices;
        let cost: Time = match (self.cached_blocks.get_mut(block.bytes / 16), frees) {
            (Some(count @ ..MOST_CACHED), true) => {
                *count += 1;
                prices.allocation
            }
            (Some(count @ 1..), false) => {
                *count -= 1;
                prices.allocation
            }
            _ if block.bytes >= MAPPED_BYTES => prices.arena,
            _ => {
                self.modify_in_place(arena_of(block.address));
                prices.arena.saturating_sub(prices.atomic)
            }
        };
        let delay: Time = self.use_line(Operation::Load, block.address, size_of::<usize>());
        self.use_line(Operation::Store, block.address, size_of::<usize>());
        self.stall(cost);
        self.pipeline.finish(RESULT, self.time() + delay);
    }

    /// The allocator orders this thread's stores before a block's next use.
    pub(super) fn reveal_stores(&self) {
        if self.undisturbed_until == 0 {
            self.context
                .thread
                .in_runtime(|| with(|engine| engine.reveal_own()));
        }
    }
}
