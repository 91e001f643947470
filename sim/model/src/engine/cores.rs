//! Cores that two threads share, and cores that are slower than the others.

use super::state::{Engine, PerCpu, Status};
use crate::bottleneck::Bottleneck;
use crate::time::{NANOSECOND, Time};

/// A sibling goes by what a thread has done for about so long, since each runs ahead of the other.
const RECENT: Time = 5000 * NANOSECOND;

impl Engine<'_> {
    /// Whether the current thread's work can take longer than on a fast core of its own.
    #[inline]
    pub fn is_on_slower_core(&self) -> bool {
        let state: &PerCpu = &self.per_cpu[self.cpu()];
        state.slowdown != 0.0 || !state.siblings.is_empty()
    }

    /// Delays it for the work since its last delay. On a fast core of its own that has taken `running`, of
    /// which the core was `issuing` instructions. Each such cycle is lost if a sibling wants it too.
    pub fn slow_down(&mut self, running: Time, issuing: Time) {
        let cpu: usize = self.cpu();
        let elapsed: Time = running + std::mem::take(&mut self.threads[self.current].last_delay);
        let share: &mut f32 = &mut self.per_cpu[cpu].issue_share;
        let earlier: f32 = RECENT.saturating_sub(elapsed) as f32;
        *share = (*share * earlier + issuing as f32) / (earlier + elapsed as f32);
        let is_running = |thread: usize| self.threads[thread].status == Status::Ready;
        let state: &PerCpu = &self.per_cpu[cpu];
        let competition: f32 = (state.siblings.iter())
            .filter(|&&it| self.scheduler.current(it).is_some_and(is_running))
            .map(|&it| self.per_cpu[it].issue_share)
            .sum();
        let (shared, slower): (f32, f32) = (
            competition * issuing as f32,
            state.slowdown * running as f32,
        );
        self.threads[self.current].slowdown +=
            self.lose(self.current, Bottleneck::Siblings, shared as Time)
                + self.lose(self.current, Bottleneck::EfficiencyCores, slower as Time);
    }
}
