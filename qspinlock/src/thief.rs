//! How a stealing lock is waited for outside its queue.
//!
//! A place in the queue is a promise, and a dear one: the lock must in the end idle until that
//! thread runs. So a thread first competes, for a bounded time. `rivalry` sets its pace.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::waiting::policy::{self, GLANCE, Occasion, PATIENCE, SPARSE, SPIN, TRIES};
use raw_lock::waiting::rivalry::Rival;
use raw_lock::waiting::{Deadline, expired, sleepers, within};
use raw_lock::{Atomic, Limit, Pace, Platform, Wait};

use crate::word::{Attempt, is_clear};
use crate::{Order, QSpinLock};

const SPARSELY: Pace = Pace::pausing(SPARSE, SPARSE);

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    #[inline]
    pub(crate) fn win_at_a_glance(&self) -> bool {
        self.locked.poll(Relaxed, GLANCE, is_clear).is_ok() && self.attempt() == Attempt::Won
    }

    /// Returns `false` if the thread should queue.
    pub(crate) fn compete(&self, rival: &mut Rival<P>, deadline: Deadline<P>) -> bool {
        if rival.is_surplus() || expired::<P>(deadline) {
            return false;
        }
        rival.keep_off();
        let mut has_dozed: bool = false;
        for race in 0..TRIES {
            let is_moving: bool = self.watch(&self.locked, rival, is_clear)
                && match self.attempt() {
                    Attempt::Won => return true,
                    Attempt::Lost => true,
                    Attempt::Reserved => {
                        self.watch(&self.pending, rival, |drawn| drawn < O::BATCHES)
                    }
                };
            if expired::<P>(deadline) {
                return false;
            }
            if is_moving {
                rival.back_off(race);
            } else if self.has_queue() && (rival.is_shy() || !has_dozed) {
                self.doze(rival, deadline);
                has_dozed = true;
            } else {
                // Only a head's claim tells a stalled holder from one that locks again at once.
                return false;
            }
        }
        false
    }

    /// Whether `done` came to accept `byte`. A thread that could be the head does not watch long.
    #[track_caller]
    pub(crate) fn watch(
        &self,
        byte: &Atomic<u8, P>,
        rival: &Rival<P>,
        done: impl Fn(u8) -> bool,
    ) -> bool {
        let look = |pace: Pace| byte.poll(Relaxed, pace, &done).ok();
        let at_length = || look(SPARSELY.until(Limit::Time(SPIN)));
        look(rival.first_look()).is_some()
            || match self.has_queue() {
                true => policy::if_it_pays::<P, _>(Occasion::Holder, at_length).is_some(),
                false => look(SPARSELY.until(Limit::Reads(3))).is_some(),
            }
    }

    /// Sleeps until the next release. That wakes every dozer with one system call, where a queue
    /// would wake them one by one, and each would wait for the one ahead to get a processor.
    pub(crate) fn doze(&self, rival: &mut Rival<P>, deadline: Deadline<P>) {
        let limit: Deadline<P> = within::<P>(PATIENCE, deadline);
        sleepers::doze::<P>(self.address(), limit, || {
            !self.is_held() && !self.is_reserved()
        });
        if expired::<P>(limit) {
            rival.see_long_stall();
        }
    }
}
