//! The interconnect: each line serves its requests one at a time, in the order they were issued.
//!
//! ```text
//! issued ── approach ──► queue ──► start ── hold ──► served ──────────► arrives
//!                                    └──────────── latency ─────────────┘
//! ```
//!
//! The caches change state when a request is *served*. The next request starts when this one
//! arrives, or after a share of the latency if this one reads a line that is already Shared.

use std::collections::VecDeque;

use super::agenda::Task;
use super::observer::{Access, Happening, Operation, Origin};
use super::prices::Share;
use super::state::{Engine, Line, Miss, Request, Status, Thread};
use crate::mesi::{Effect, Need, Service, State};
use crate::system::Route;
use crate::time::Time;

/// Latencies vary by this share either way. Without it threads fall into rhythms that real
/// machines do not keep.
const JITTER: Share = Share::new(0.1);

/// A request waits for the holder's atomic, and so for any stores that it shields, except this
/// often. Real threads let one slip in between about as rarely, and once is enough to start a convoy.
const INTRUSION: f64 = 1.0 / 64.0;

impl Engine<'_> {
    #[inline]
    pub(super) fn access(
        &mut self,
        operation: Operation,
        address: usize,
        origin: Origin,
    ) -> Access {
        Access {
            operation,
            address,
            line: self.line_at(address),
            origin,
            cache: self.cpu() as u32,
            size: 1,
        }
    }

    /// A number for `address` that is the same in every run.
    #[inline]
    pub fn stable_address(&mut self, address: usize) -> usize {
        let bits: u32 = self.prices.line_bits;
        (self.line_at(address) << bits) + address % (1 << bits)
    }

    /// Leaves the line at `address` out of the totals.
    pub fn ignore(&mut self, address: usize) {
        let line: usize = self.line_at(address);
        self.lines[line].uncounted = true;
    }

    /// Uses the line if `thread` can now, and otherwise sees that it is on its way.
    #[inline]
    pub(super) fn try_use(&mut self, thread: usize, access: Access) -> bool {
        let (state, need): (&Thread, Need) = (&self.threads[thread], access.operation.need());
        let miss: Option<&Miss> = state.misses.iter().find(|miss| miss.line == access.line);
        if miss.is_some_and(|miss| miss.filling || need == Need::Write) {
            return false;
        }
        let is_hit: bool = self.caches.hit(state.cache, access.line as u64, need);
        if !is_hit && miss.is_none() {
            self.request(thread, access);
        }
        is_hit
    }

    /// As `try_use` for the current thread, which then waits for the line.
    #[inline]
    pub(super) fn obtain(&mut self, access: Access) -> bool {
        let usable: bool = self.try_use(self.current, access);
        if !usable {
            self.threads[self.current].status = Status::Missing(access.line);
            self.speculate(access);
        }
        usable
    }

    /// Whether the line at `address` is in some cache, and not in the current thread's.
    pub(super) fn is_only_elsewhere(&self, address: usize) -> bool {
        let line: Option<usize> = self.known_line_at(address);
        let holders: &[usize] = line.map_or(&[], |line| self.caches.holders(line as u64));
        !holders.is_empty() && !holders.contains(&self.cpu())
    }

    /// Asks for the line ahead of its use, unless `thread` has it or has asked.
    pub(super) fn prefetch(&mut self, thread: usize, access: Access) {
        let Thread { cache, misses, .. } = &self.threads[thread];
        let lacking: bool = match self.caches.state(*cache, access.line as u64) {
            State::Invalid => true,
            State::Shared => access.operation.need() == Need::Write,
            State::Modified | State::Exclusive => false,
        };
        if lacking && misses.iter().all(|miss| miss.line != access.line) {
            self.request(thread, access);
        }
    }

    /// When the current thread's request for the line will be answered, if it is being served.
    pub(super) fn arrival(&self, number: usize) -> Option<Time> {
        let line: &Line = &self.lines[number];
        (line.queue.front()?.thread == self.current).then_some(line.arrives)
    }

    fn request(&mut self, thread: usize, mut access: Access) {
        // A buffered store may have moved with its thread.
        access.cache = self.threads[thread].cache as u32;
        self.contest(access.cache as usize, access.line, access.operation.need());
        // An early request is in vain if another CPU has asked after it.
        let early: Time = self.now.saturating_sub(self.threads[thread].lead);
        let asked: Time = match self.lines[access.line].asked_at <= early {
            true => early,
            false => self.now,
        };
        self.lines[access.line].asked_at = asked;
        let issued: Time = asked.max(self.threads[thread].next_miss);
        self.threads[thread].next_miss = issued + self.prices.miss_gap;
        self.threads[thread].misses.push(Miss {
            line: access.line,
            filling: false,
        });
        let queue: &mut VecDeque<Request> = &mut self.lines[access.line].queue;
        queue.push_back(Request {
            thread,
            access,
            issued,
        });
        if queue.len() == 1 {
            self.start(access.line, asked);
        }
    }

    /// Works out when the request at the head of the queue is served and arrives. It has been at the head
    /// since `since`, though what is past can only take effect now.
    fn start(&mut self, number: usize, since: Time) {
        let Request { access, issued, .. } = self.lines[number].queue[0];
        let need: Need = access.operation.need();
        let (route, mean): (Route, Time) = self.route_of_miss(access.cache as usize, number, need);
        let (line, holders): (&mut Line, &[usize]) =
            (&mut self.lines[number], self.caches.holders(number as u64));
        let dice: u32 = self.random.u32(..);
        let latency: Time = JITTER.around_one(dice as u16).of(mean);
        // A request can reach the holder at any moment, so only the mean is the machine's.
        let hold: Time = self.prices.hold.on_average((dice >> 16) as u16).of(latency);
        let is_shared = |holder: &usize| self.caches.state(*holder, number as u64) == State::Shared;
        let joins_readers: bool =
            need == Need::Read && (holders.len() > 1 || holders.first().is_some_and(is_shared));

        let start: Time = line.free_at.max(issued + self.prices.approach.of(latency));
        let earliest: Time = if joins_readers {
            0
        } else {
            line.promised_until + 1
        };
        let due: Time = (start + hold).max(earliest).max(since);
        let (served, arrives): (Time, Time) =
            (due.max(self.now), (due + latency - hold).max(self.now));
        line.free_at = if joins_readers {
            start + self.prices.shared_read.of(latency)
        } else {
            arrives
        };
        line.promised_until = line.promised_until.max(arrives);
        (line.supplier, line.cross_socket, line.arrives) =
            (route.supplier, route.cross_socket, arrives);
        self.agenda.push(served, Task::Serve(number as u32));
    }

    pub(super) fn serve(&mut self, number: usize) {
        let line: &mut Line = &mut self.lines[number];
        if line.locked_until > self.now && self.random.f64() >= INTRUSION {
            return self.postpone(number);
        }
        let Request {
            thread,
            access,
            issued,
        } = line.queue.pop_front().expect("a request has started");
        let Line {
            supplier,
            cross_socket,
            arrives,
            ..
        } = *line;
        let counted: bool = self.counting && !line.uncounted;
        let (cache, need): (usize, Need) = (access.cache as usize, access.operation.need());
        let effect: Effect = self.caches.access(cache, number as u64, need);
        self.forget_evicted(cache);
        if effect.service != Service::MemoryFetch {
            self.counts.line_waits += arrives - issued;
        }
        let supplier: Option<usize> = supplier.map(|cpu| self.per_cpu[cpu].last_thread);
        if counted {
            self.totals.add(effect, cross_socket);
        }
        let misses: &mut [Miss] = &mut self.threads[thread].misses;
        if let Some(miss) = misses.iter_mut().find(|miss| miss.line == number) {
            miss.filling = effect.service != Service::Upgrade;
        }
        let served: Happening = Happening::Served {
            access,
            effect,
            supplier,
            counted,
            issued,
            arrives,
        };
        self.report_for(thread, self.now, served);
        self.agenda.push(
            arrives,
            Task::Deliver {
                thread: thread as u32,
                line: number as u32,
            },
        );
        if effect.invalidations != 0 {
            self.alert_watchers(number);
        }
        if !self.lines[number].queue.is_empty() {
            self.start(number, self.now);
        }
    }

    /// Lets the holder finish its atomic first.
    fn postpone(&mut self, number: usize) {
        let line: &mut Line = &mut self.lines[number];
        let delay: Time = line.locked_until - self.now;
        line.arrives += delay;
        line.promised_until = line.promised_until.max(line.arrives);
        line.free_at += delay;
        self.agenda
            .push(line.locked_until, Task::Serve(number as u32));
    }

    /// Returns whether `thread` can now go on.
    pub(super) fn deliver(&mut self, thread: usize, line: usize) -> bool {
        self.threads[thread].misses.retain(|miss| miss.line != line);
        self.finish_reads(thread, line);
        self.drain(thread);
        self.upgrade_for_stores(thread, line);
        match self.threads[thread].status {
            Status::Missing(awaited) => awaited == line,
            Status::Reading => self.threads[thread].reads.is_empty(),
            Status::Draining(length) => self.threads[thread].stores.len() <= length,
            _ => false,
        }
    }
}
