//! The promises that are checked: exclusion, the order of service, and the bound on barging.
//!
//! A waiter that is passed may be on its way out of the queue. So order is judged only when the
//! waiter gets the lock, and only from the last place that it took.

use raw_lock::Fairness;

use super::report::Fault;
use super::state::{Holders, Place, Request, Set, World, members};

impl World {
    pub(super) fn request(&mut self, lock: usize) {
        let ahead: Set = self.placed(lock).fold(0, |set, thread| set | 1 << thread);
        self.monitor.requesting |= 1 << self.current;
        self.monitor.requests[self.current] = Request {
            lock,
            ahead,
            ..Request::default()
        };
    }

    pub(super) fn queued(&mut self) {
        self.monitor.seen.queued = true;
        self.take_place();
    }

    /// The current thread starts a wait that has no limit, or a sleep.
    pub(super) fn end_doorway(&mut self) {
        if !self.monitor.rules.emits.queued && self.monitor.requests[self.current].place.is_none() {
            self.take_place();
        }
    }

    pub(super) fn became_head(&mut self) {
        self.monitor.seen.head = true;
        self.say("is the queue's head");
        self.monitor.requests[self.current].is_head = true;
    }

    pub(super) fn give_up(&mut self, thread: usize) {
        self.monitor.requesting &= !(1 << thread);
        self.monitor.vacate_place(thread);
    }

    /// The section of `thread` begins.
    pub(super) fn acquire(&mut self, thread: usize, lock: usize, reads: bool) {
        self.give_up(thread);
        self.coverage.acquisitions += 1;
        let Holders { readers, writers } = &mut self.monitor.holders[lock];
        let in_the_way: Set = *writers | if reads { 0 } else { *readers };
        *if reads { readers } else { writers } |= 1 << thread;
        if let Some(holder) = members(in_the_way).next() {
            let cause: String =
                format!("thread {thread} got the lock while thread {holder} held it");
            return self.fail(Fault::Exclusion, cause);
        }
        let request: Request = std::mem::take(&mut self.monitor.requests[thread]);
        match self.monitor.rules.fairness {
            Fairness::Fifo => self.judge_order(thread, &request),
            Fairness::Bounded {
                overtakes,
                per_thread,
            } => {
                if request.place.is_some() {
                    self.judge_order(thread, &request);
                }
                self.judge_overtakes(thread, &request, overtakes, per_thread);
            }
            _ => {}
        }
    }

    pub(super) fn release(&mut self, lock: usize) {
        let holders: &mut Holders = &mut self.monitor.holders[lock];
        holders.readers &= !(1 << self.current);
        holders.writers = 0;
    }

    fn take_place(&mut self) {
        let thread: usize = self.current;
        if self.monitor.requesting & 1 << thread == 0 {
            return;
        }
        self.say("has its place in line");
        self.monitor.vacate_place(thread);
        let place: Place = Place {
            rank: self.coverage.steps,
            stores: self.thread().drained + self.thread().buffer.len(),
        };
        let request: &mut Request = &mut self.monitor.requests[thread];
        (request.place, request.passed_by) = (Some(place), None);
    }

    /// The threads whose places in line for `lock` count.
    fn placed(&self, lock: usize) -> impl Iterator<Item = usize> {
        members(self.monitor.requesting).filter(move |&thread| {
            let request: &Request = &self.monitor.requests[thread];
            let counts = |place: Place| self.threads[thread].drained >= place.stores;
            request.lock == lock && request.place.is_some_and(counts)
        })
    }

    fn judge_order(&mut self, thread: usize, request: &Request) {
        self.coverage.ordered_waits += u64::from(request.place.is_some());
        for passed in members(request.ahead) {
            self.say(format_args!("has passed thread {passed}"));
            let passed: &mut Request = &mut self.monitor.requests[passed];
            passed.passed_by.get_or_insert(thread);
        }
        if let Some(other) = request.passed_by {
            let cause: String = format!(
                "thread {thread} had its place in line before thread {other} called, \
                 and was served after it"
            );
            self.fail(Fault::Order, cause);
        }
    }

    fn judge_overtakes(&mut self, thread: usize, request: &Request, shared: u32, per_thread: u32) {
        if let Some(head) = self.head(request) {
            self.say(format_args!("has overtaken the head, thread {head}"));
            let overtakes: &mut Vec<u32> = &mut self.monitor.requests[head].overtakes;
            overtakes.resize(self.threads.len(), 0);
            overtakes[thread] += 1;
        }
        let total: u32 = request.overtakes.iter().sum();
        self.coverage.most_overtakes = self.coverage.most_overtakes.max(total.into());
        let beyond_own = |count: &u32| count.saturating_sub(per_thread);
        if request.overtakes.iter().map(beyond_own).sum::<u32>() > shared {
            let cause: String = format!(
                "thread {thread} was passed {total} times as the queue's head; \
                 the bound is {shared}, plus {per_thread} for each thread that passes"
            );
            self.fail(Fault::StealingBound, cause);
        }
    }

    /// The head that `winner` has passed. Without the event, that is whoever has waited longest.
    fn head(&self, winner: &Request) -> Option<usize> {
        let requests: &[Request] = &self.monitor.requests;
        let rank = |request: &Request| request.place.map_or(u64::MAX, |place| place.rank);
        if self.monitor.rules.emits.head {
            // An earlier one has timed out, and is only slow to return.
            members(self.monitor.requesting)
                .filter(|&thread| requests[thread].lock == winner.lock && requests[thread].is_head)
                .max_by_key(|&thread| rank(&requests[thread]))
        } else {
            self.placed(winner.lock)
                .min_by_key(|&thread| rank(&requests[thread]))
                .filter(|&thread| rank(&requests[thread]) < rank(winner))
        }
    }
}
