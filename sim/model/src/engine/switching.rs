//! Threads that share CPUs. A thread that has none stands still, though its misses go on.

use super::agenda::Task;
use super::state::{Engine, PerCpu, Status, Thread};
use crate::time::Time;

impl Engine<'_> {
    /// Adds a thread that may run on `allowed`, or anywhere if that is empty, from `time` on. It
    /// takes the first number that is free.
    pub fn add_thread(&mut self, allowed: Vec<usize>, time: Time) -> usize {
        let is_gone = |thread: &Thread| {
            thread.status == Status::Finished
                && thread.stores.is_empty()
                && thread.misses.is_empty()
        };
        let thread: usize = self.threads.iter().position(is_gone).unwrap_or_else(|| {
            self.threads.push(Thread::default());
            self.threads.len() - 1
        });
        let epoch: u32 = self.threads[thread].epoch;
        self.threads[thread] = Thread {
            epoch,
            ..Thread::default()
        };
        self.scheduler.create(thread, allowed);
        let cpu: usize =
            (self.scheduler).least_loaded(thread, |cpu| (self.drawback(cpu), cpu as f64));
        self.join_cpu(thread, cpu, time);
        thread
    }

    /// Makes a sleeper runnable. On an idle CPU it goes on at `time`.
    pub(super) fn rouse(&mut self, thread: usize, time: Time) {
        self.threads[thread].status = Status::Ready;
        self.set_alarm(thread, None);
        self.join_cpu(thread, self.place(thread), time);
    }

    fn place(&self, thread: usize) -> usize {
        let last: usize = self.cpus[self.scheduler.cpu_of(thread)];
        let distance = |cpu: usize| self.system.latency_ns(last, self.cpus[cpu]);
        (self.scheduler).place(thread, |cpu| (self.drawback(cpu), distance(cpu)))
    }

    /// Linux fills the fast cores first, then the slow ones, and only then gives a core a second thread.
    fn drawback(&self, cpu: usize) -> u8 {
        let state: &PerCpu = &self.per_cpu[cpu];
        let is_shared: bool =
            (state.siblings.iter()).any(|&it| self.scheduler.current(it).is_some());
        2 * u8::from(is_shared) + u8::from(state.slowdown > 0.0)
    }

    fn join_cpu(&mut self, thread: usize, cpu: usize, time: Time) {
        self.scheduler.enqueue(thread, cpu, self.now);
        match self.scheduler.current(cpu) {
            None => self.reschedule(cpu, None, time),
            Some(_) => self.reschedule(cpu, Some(thread), self.now + self.prices.switch),
        }
    }

    /// The thread sleeps, ends or moves.
    pub(super) fn leave_cpu(&mut self, thread: usize) {
        let (cpu, time): (usize, Time) = (self.scheduler.cpu_of(thread), self.now);
        self.scheduler.dequeue(thread, time);
        self.threads[thread].has_cpu = false;
        if self.scheduler.current(cpu).is_none() {
            if !self.scheduler.is_crowded(cpu)
                && let Some(other) = self.scheduler.find_for_idle(cpu, time)
            {
                self.scheduler.dequeue(other, time);
                self.scheduler.enqueue(other, cpu, time);
            }
            self.reschedule(cpu, None, time + self.prices.switch);
        }
    }

    /// Lets the scheduler choose. If it picks another thread, that one goes on at `time`.
    fn reschedule(&mut self, cpu: usize, woken: Option<usize>, time: Time) {
        let before: Option<usize> = self.scheduler.current(cpu);
        if let Some(thread) = self.scheduler.choose(cpu, self.now, woken)
            && before != Some(thread)
        {
            if let Some(before) = before {
                self.counts.preemptions += 1;
                self.preempt(before);
            }
            self.switch_to(thread, cpu, time);
        }
        if self.scheduler.is_crowded(cpu)
            && !self.scheduler.is_manual
            && !std::mem::replace(&mut self.per_cpu[cpu].ticks, true)
        {
            let next: Time = (self.now + 1).next_multiple_of(self.prices.tick);
            self.agenda.push(next, Task::Tick(cpu as u32));
        }
    }

    pub(super) fn preempt(&mut self, thread: usize) {
        let state: &mut Thread = &mut self.threads[thread];
        state.has_cpu = false;
        if state.status == Status::Ready {
            state.owed = state.time.saturating_sub(self.now);
            state.time = self.now;
            self.set_alarm(thread, None);
        }
    }

    pub(super) fn switch_to(&mut self, thread: usize, cpu: usize, time: Time) {
        self.per_cpu[cpu].last_thread = thread;
        let state: &mut Thread = &mut self.threads[thread];
        (state.has_cpu, state.cache) = (true, cpu);
        let time: Time = time + std::mem::take(&mut state.owed);
        if state.status == Status::Ready {
            self.working_until = self.working_until.max(time);
            self.resume_at(thread, time);
        } else {
            state.interrupted_until = state.interrupted_until.max(time);
        }
    }

    pub(super) fn tick(&mut self, cpu: usize) {
        self.per_cpu[cpu].ticks = false;
        while let Some((thread, other)) = self.scheduler.find_surplus(cpu) {
            self.scheduler.dequeue(thread, self.now);
            self.join_cpu(thread, other, self.now + self.prices.sleep);
        }
        self.reschedule(cpu, None, self.now + self.prices.switch);
    }

    /// The current thread, whose turn it is, offers its CPU.
    pub(super) fn offer_cpu(&mut self) {
        let cpu: usize = self.threads[self.current].cache;
        if self.scheduler.is_crowded(cpu) {
            self.scheduler.forfeit(cpu, self.now);
            self.reschedule(cpu, None, self.now + self.prices.switch);
        }
    }

    /// Whether there are ever more threads than CPUs.
    pub(super) fn may_share_cpus(&self) -> bool {
        self.threads.len() > self.cpus.len()
    }

    /// `allowed` is sorted and not empty. The current thread has the turn.
    pub(super) fn confine(&mut self, thread: usize, allowed: Vec<usize>) {
        self.scheduler.allow(thread, allowed);
        let cpu: usize = self.scheduler.cpu_of(thread);
        if self.scheduler.is_runnable(thread) && !self.scheduler.may_run(thread, cpu) {
            if self.threads[thread].has_cpu {
                self.preempt(thread);
            }
            self.leave_cpu(thread);
            self.join_cpu(thread, self.place(thread), self.now + self.prices.sleep);
        }
    }

    pub fn allowed_cpus(&self, thread: usize) -> Vec<usize> {
        self.scheduler.allowed(thread)
    }

    /// The current thread's, counted among the run's CPUs.
    pub fn cpu(&self) -> usize {
        self.threads[self.current].cache
    }

    /// How long a thread has had a CPU, up to the current thread's time.
    pub fn cpu_time(&self, thread: usize) -> Time {
        self.scheduler.cpu_time(thread, self.time())
    }
}
