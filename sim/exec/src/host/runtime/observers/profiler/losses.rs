//! Shows in the samples the time that threads lose to the machine's bottlenecks.
//!
//! It is lost a few nanoseconds at a time, so no moment can be said to fall in it. Instead a thread's losses
//! add up, and each sample that shows one takes an interval's time off that sum.

use sim_model::bottleneck::{Bottleneck, Losses};
use sim_model::time::Time;

use super::state::{Debt, Profiler, ThreadState};
use crate::host::runtime::process::Thread;
use crate::record::Stack;

impl Profiler {
    fn random_below(&self, limit: i64) -> i64 {
        self.clock.borrow_mut().random.i64(0..limit)
    }

    #[inline(never)]
    pub(super) fn note_losses(&self, thread: &Thread, losses: &Losses) {
        let own: &ThreadState = &self.threads.of(thread);
        for cause in Bottleneck::ALL {
            let loss @ 1.. = losses[cause as usize].cast_signed() else {
                continue;
            };
            let Debt { time, mut stack } = own.debts[cause as usize].get();
            if self.random_below(time.max(0) + loss) < loss {
                // A thread that is interrupted is not at fault.
                stack = (self.last_mapping.get())
                    .filter(|_| cause == Bottleneck::Mapping)
                    .unwrap_or_else(|| thread.call_stack());
            }
            own.debts[cause as usize].set(Debt {
                time: time + loss,
                stack,
            });
        }
    }

    /// What a sample of a computing thread is to show, if anything.
    pub(super) fn take_loss(
        &self,
        own: &ThreadState,
        interval: Time,
    ) -> Option<(Bottleneck, Stack)> {
        let owed = |cause: Bottleneck| own.debts[cause as usize].get().time.max(0);
        let total @ 1.. = Bottleneck::ALL.into_iter().map(owed).sum::<i64>() else {
            return None;
        };
        let mut left: i64 = self.random_below(total.max(interval.cast_signed()));
        let cause: Bottleneck = Bottleneck::ALL.into_iter().find(|&cause| {
            left -= owed(cause);
            left < 0
        })?;
        let debt: Debt = own.debts[cause as usize].get();
        own.debts[cause as usize].set(Debt {
            time: debt.time - interval.cast_signed(),
            ..debt
        });
        Some((cause, debt.stack))
    }
}
