//! Threads that share CPUs. A thread that has none stands still, though its misses go on.

use super::agenda::Task;
use super::state::{Core, Engine, Status};
use crate::time::Time;

impl Engine<'_> {
    /// Adds a thread that may run on `allowed`, or anywhere if that is empty, from `time` on. It
    /// takes the first number that is free.
    pub fn add_thread(&mut self, allowed: Vec<usize>, time: Time) -> usize {
        let is_gone = |core: &Core| {
            core.status == Status::Finished && core.stores.is_empty() && core.misses.is_empty()
        };
        let core: usize = self
            .cores
            .iter()
            .position(is_gone)
            .unwrap_or(self.cores.len());
        if core == self.cores.len() {
            self.cores.push(Core::default());
        }
        let epoch: u32 = self.cores[core].epoch;
        self.cores[core] = Core {
            epoch,
            ..Core::default()
        };
        self.scheduler.create(core, allowed);
        self.join_cpu(core, self.scheduler.cpu_of(core), time);
        core
    }

    /// Makes a sleeper runnable. On an idle CPU it goes on at `time`.
    pub(super) fn rouse(&mut self, core: usize, time: Time) {
        self.cores[core].status = Status::Ready;
        self.set_alarm(core, None);
        self.join_cpu(core, self.place(core), time);
    }

    fn place(&self, core: usize) -> usize {
        let distance =
            |from: usize, to: usize| self.system.latency_ns(self.cpus[from], self.cpus[to]);
        self.scheduler.place(core, distance)
    }

    fn join_cpu(&mut self, core: usize, cpu: usize, time: Time) {
        self.scheduler.enqueue(core, cpu, self.now);
        match self.scheduler.current(cpu) {
            None => self.reschedule(cpu, None, time),
            Some(_) => self.reschedule(cpu, Some(core), self.now + self.prices.switch),
        }
    }

    /// The current core sleeps or ends.
    pub(super) fn leave_cpu(&mut self) {
        self.step_off(self.current);
    }

    fn step_off(&mut self, core: usize) {
        let (cpu, time): (usize, Time) = (self.scheduler.cpu_of(core), self.now);
        self.scheduler.dequeue(core, time);
        self.cores[core].has_cpu = false;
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
        if let Some(core) = self.scheduler.choose(cpu, self.now, woken)
            && before != Some(core)
        {
            if let Some(before) = before {
                self.counts.preemptions += 1;
                self.preempt(before);
            }
            self.switch_to(core, cpu, time);
        }
        if self.scheduler.is_crowded(cpu)
            && !self.scheduler.is_manual
            && !std::mem::replace(&mut self.seats[cpu].ticks, true)
        {
            let next: Time = (self.now + 1).next_multiple_of(self.prices.tick);
            self.agenda.push(next, Task::Tick { cpu: cpu as u32 });
        }
    }

    pub(super) fn preempt(&mut self, core: usize) {
        let state: &mut Core = &mut self.cores[core];
        state.has_cpu = false;
        if state.status == Status::Ready {
            state.owed = state.time.saturating_sub(self.now);
            state.time = self.now;
            self.set_alarm(core, None);
        }
    }

    pub(super) fn switch_to(&mut self, core: usize, cpu: usize, time: Time) {
        self.seats[cpu].last_thread = core;
        let state: &mut Core = &mut self.cores[core];
        (state.has_cpu, state.cache) = (true, cpu);
        let time: Time = time + std::mem::take(&mut state.owed);
        if state.status == Status::Ready {
            self.working_until = self.working_until.max(time);
            self.resume_at(core, time);
        } else {
            state.interrupted_until = state.interrupted_until.max(time);
        }
    }

    pub(super) fn tick(&mut self, cpu: usize) {
        self.seats[cpu].ticks = false;
        while let Some((core, other)) = self.scheduler.find_surplus(cpu) {
            self.scheduler.dequeue(core, self.now);
            self.join_cpu(core, other, self.now + self.prices.sleep);
        }
        self.reschedule(cpu, None, self.now + self.prices.switch);
    }

    /// The current core, whose turn it is, offers its CPU.
    pub(super) fn offer_cpu(&mut self) {
        let cpu: usize = self.cores[self.current].cache;
        if self.scheduler.is_crowded(cpu) {
            self.scheduler.forfeit(cpu, self.now);
            self.reschedule(cpu, None, self.now + self.prices.switch);
        }
    }

    /// Whether there are ever more threads than CPUs.
    pub(super) fn may_share_cpus(&self) -> bool {
        self.cores.len() > self.cpus.len()
    }

    /// `allowed` is sorted and not empty. The current core has the turn.
    pub(super) fn confine(&mut self, core: usize, allowed: Vec<usize>) {
        self.scheduler.allow(core, allowed);
        if self.scheduler.is_runnable(core)
            && !self.scheduler.may_run(core, self.scheduler.cpu_of(core))
        {
            if self.cores[core].has_cpu {
                self.preempt(core);
            }
            self.step_off(core);
            self.join_cpu(core, self.place(core), self.now + self.prices.sleep);
        }
    }

    pub fn allowed_cpus(&self, core: usize) -> Vec<usize> {
        self.scheduler.allowed(core)
    }

    /// The current core's, counted among the run's CPUs.
    pub fn cpu(&self) -> usize {
        self.cores[self.current].cache
    }

    /// How long a thread has had a CPU, up to the current core's time.
    pub fn cpu_time(&self, core: usize) -> Time {
        self.scheduler.cpu_time(core, self.time())
    }
}
