//! Data that an out-of-order core reads without waiting, and even ahead of time.
//!
//! While a miss is under way, the core runs on along the path that it predicts. If that leads into
//! a *section* of updates, their misses overlap this one. The predictor here is a two-bit counter
//! for each source line: did a miss there lead to the section with no further pause?

use super::observer::{Access, Happening, Operation, Origin};
use super::state::{Core, Engine, Predictor, Status, Word};

/// About as many updates as fit in a reorder buffer.
const REACH: usize = 16;
impl Engine<'_> {
    /// The current core makes for a section that updates `words`.
    pub fn approach_section(&mut self, words: &[Word]) {
        if self.system.parameters.interconnect.speculative_reads {
            let predictor: &mut Predictor = &mut self.cores[self.current].predictor;
            // Its last section may have been run by a combiner, and so never entered.
            predictor.learn(false);
            predictor.section.clear();
            predictor.section.extend(words.iter().take(REACH));
            predictor.misses = 0;
        }
    }

    pub fn enter_section(&mut self) {
        let predictor: &mut Predictor = &mut self.cores[self.current].predictor;
        predictor.section.clear();
        predictor.learn(true);
    }

    /// The current core has to wait at `access`.
    #[inline(always)]
    pub(super) fn speculate(&mut self, access: Access) {
        if !self.cores[self.current].predictor.section.is_empty() {
            self.run_ahead(access);
        }
    }

    fn run_ahead(&mut self, access: Access) {
        let predictor: &mut Predictor = &mut self.cores[self.current].predictor;
        if !matches!(access.origin, Origin::Caller(location) if predictor.expects_entry(location)) {
            return;
        }
        for index in 0..predictor.section.len() {
            let (address, location): Word = self.cores[self.current].predictor.section[index];
            let read: Access = self.access(Operation::Load, address, Origin::Caller(location));
            self.prefetch(self.current, read);
        }
    }

    /// Starts a read whose value only the store that follows it needs.
    pub(super) fn read_ahead(&mut self, access: Access) {
        if self.try_use(self.current, access) {
            self.report(Happening::Access {
                access,
                read: None,
                written: None,
            });
        } else {
            self.cores[self.current].reads.push(access);
        }
        self.spend(self.prices.load);
    }

    /// Completes the reads of `line`, which has reached `core`.
    #[inline]
    pub(super) fn finish_reads(&mut self, core: usize, line: usize) {
        while let Some(index) = self.cores[core]
            .reads
            .iter()
            .position(|read| read.line == line)
        {
            let access: Access = self.cores[core].reads.swap_remove(index);
            self.report_for(
                core,
                self.now,
                Happening::Access {
                    access,
                    read: None,
                    written: None,
                },
            );
        }
    }

    /// Whether all of the current core's instructions have completed. If not, it waits for them.
    pub(super) fn is_settled(&mut self) -> bool {
        let core: &mut Core = &mut self.cores[self.current];
        core.time = core.time.max(core.atomic_until);
        if !core.reads.is_empty() {
            core.status = Status::Reading;
        }
        core.reads.is_empty()
    }
}
