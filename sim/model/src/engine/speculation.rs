//! Data that an out-of-order thread reads without waiting, and even ahead of time.
//!
//! While a miss is under way, the thread runs on along the path that it predicts. If that leads into
//! a *section* of updates, their misses overlap this one. The predictor here is a two-bit counter
//! for each source line: did a miss there lead to the section with no further pause?

use super::observer::{Access, Happening, Operation, Origin};
use super::state::{Engine, Predictor, Status, Thread, Word};

/// About as many updates as fit in a reorder buffer.
const REACH: usize = 16;
impl Engine<'_> {
    /// The current thread makes for a section that updates `words`.
    pub fn approach_section(&mut self, words: &[Word]) {
        if self.system.parameters.interconnect.speculative_reads {
            let predictor: &mut Predictor = &mut self.threads[self.current].predictor;
            // Its last section may have been run by a combiner, and so never entered.
            predictor.learn(false);
            predictor.section.clear();
            predictor.section.extend(words.iter().take(REACH));
            predictor.misses = 0;
        }
    }

    pub fn enter_section(&mut self) {
        let predictor: &mut Predictor = &mut self.threads[self.current].predictor;
        predictor.section.clear();
        predictor.learn(true);
    }

    /// The current thread has to wait at `access`.
    #[inline(always)]
    pub(super) fn speculate(&mut self, access: Access) {
        if !self.threads[self.current].predictor.section.is_empty() {
            self.run_ahead(access);
        }
    }

    fn run_ahead(&mut self, access: Access) {
        let predictor: &mut Predictor = &mut self.threads[self.current].predictor;
        if !matches!(access.origin, Origin::Caller(location) if predictor.expects_entry(location)) {
            return;
        }
        for index in 0..predictor.section.len() {
            let (address, location): Word = self.threads[self.current].predictor.section[index];
            let read: Access = self.access(Operation::Load, address, Origin::Caller(location));
            self.prefetch(self.current, read);
        }
    }

    /// Starts a read whose value only the store that follows it needs.
    pub(super) fn read_ahead(&mut self, access: Access) {
        if self.try_use(self.current, access) {
            self.report(Happening::read(access));
        } else {
            self.threads[self.current].reads.push(access);
        }
        self.spend(self.prices.load);
    }

    /// Completes the reads of `line`, which has reached `thread`.
    #[inline]
    pub(super) fn finish_reads(&mut self, thread: usize, line: usize) {
        while let Some(index) = self.threads[thread]
            .reads
            .iter()
            .position(|read| read.line == line)
        {
            let access: Access = self.threads[thread].reads.swap_remove(index);
            self.report_for(thread, self.now, Happening::read(access));
        }
    }

    /// Whether all of the current thread's instructions have completed. If not, it waits for them.
    pub(super) fn is_settled(&mut self) -> bool {
        let thread: &mut Thread = &mut self.threads[self.current];
        thread.time = thread.time.max(thread.atomic_until);
        if !thread.reads.is_empty() {
            thread.status = Status::Reading;
        }
        thread.reads.is_empty()
    }
}
