//! The kernel's lock on a futex's list of sleepers. Threads spin for it, first come first served.

use super::state::{Bucket, Engine};
use crate::time::{Time, time_of_ns};

/// Past so many, the buckets that are free are forgotten.
const MOST_BUCKETS: usize = 4096;

impl Engine<'_> {
    /// Whether a wake has to take the lock. Linux first looks whether anyone sleeps, or is about to.
    pub(super) fn has_waiters(&self, address: usize) -> bool {
        let is_busy = |bucket: &Bucket| bucket.entered_until > self.now;
        self.has_sleepers(address) || self.buckets.get(&address).is_some_and(is_busy)
    }

    /// The current thread, whose turn it is, spins until it has the lock.
    pub(super) fn lock_bucket(&mut self, address: usize, means_to_sleep: bool) {
        let (now, cpu): (Time, usize) = (self.now, self.cpu());
        if self.buckets.len() > MOST_BUCKETS {
            self.buckets.retain(|_, bucket| bucket.free_at > now);
        }
        // Under the lock it reads the futex's word, and a sleeper's record.
        let lines_read: Time = Time::from(means_to_sleep) + Time::from(self.has_sleepers(address));
        let bucket: &mut Bucket = self.buckets.entry(address).or_insert(Bucket {
            cpu,
            free_at: 0,
            entered_until: 0,
        });
        let transfer: Time = match std::mem::replace(&mut bucket.cpu, cpu) {
            last if last == cpu => 0,
            last => time_of_ns(self.system.latency_ns(self.cpus[last], self.cpus[cpu])),
        };
        let locked: Time = match bucket.free_at > now {
            // The holder wins the line back to unlock, and then the spinner does.
            true => bucket.free_at + 2 * transfer,
            false => now + transfer,
        };
        bucket.free_at = locked + lines_read * transfer;
        if means_to_sleep {
            bucket.entered_until = bucket.free_at;
        }
        self.spend(locked - now);
    }
}
