//! Which thread runs on which CPU, after Linux's EEVDF scheduler with all threads of one weight.
//!
//! A thread's *virtual time* grows while it runs. It is *eligible* while that is no more than its
//! CPU's average, and among the eligible the one with the earliest *deadline* runs. A deadline is
//! one slice past the virtual time at which it was set.

use std::cmp::Ordering;

use crate::time::Time;

/// Decides between CPUs that have as many threads: the least is best.
type Rank = (u8, f64);

/// A thread that ran this lately is not worth moving to a CPU that falls idle: Linux's
/// `sched_migration_cost_ns`.
const CACHE_HOT: Time = 500_000_000;

#[derive(Default)]
struct Cpu {
    cluster: usize,
    current: Option<usize>,
    waiting: Vec<usize>,
    /// Until when `current` has been charged.
    charged: Time,
}

impl Cpu {
    fn runnable(&self) -> impl Iterator<Item = usize> {
        self.waiting.iter().copied().chain(self.current)
    }
}

#[derive(Default)]
struct Thread {
    cpu: usize,
    /// Empty if it may run anywhere.
    allowed: Vec<usize>,
    virtual_time: i64,
    deadline: i64,
    /// What it was owed when it last left a CPU.
    lag: i64,
    last_ran: Option<Time>,
    cpu_time: Time,
}

pub(crate) struct Scheduler {
    cpus: Vec<Cpu>,
    threads: Vec<Thread>,
    /// For each cluster.
    busy_cpus: Vec<u32>,
    slice: i64,
    /// The threads that wait for a CPU.
    waiting: usize,
    /// Whether it leaves every choice to [`run_now`](Self::run_now).
    pub(crate) is_manual: bool,
}

impl Scheduler {
    /// `clusters` has each CPU's.
    pub(crate) fn new(clusters: impl Iterator<Item = usize>, base_slice: Time) -> Self {
        let cpu = |cluster: usize| Cpu {
            cluster,
            ..Cpu::default()
        };
        let cpus: Vec<Cpu> = clusters.map(cpu).collect();
        Self {
            busy_cpus: vec![0; cpus.iter().map(|it| it.cluster + 1).max().unwrap_or(0)],
            threads: Vec::new(),
            // Linux's scaling, which stops at eight CPUs.
            slice: base_slice as i64 * i64::from(1 + cpus.len().min(8).ilog2()),
            cpus,
            waiting: 0,
            is_manual: false,
        }
    }

    /// Makes `thread` a new one, on no CPU yet. It is the next number, or that of one that has ended.
    pub(crate) fn create(&mut self, thread: usize, allowed: Vec<usize>) {
        if thread == self.threads.len() {
            self.threads.push(Thread::default());
        }
        self.threads[thread] = Thread {
            allowed,
            ..Thread::default()
        };
    }

    #[inline]
    pub(crate) fn cpu_of(&self, thread: usize) -> usize {
        self.threads[thread].cpu
    }

    pub(crate) fn current(&self, cpu: usize) -> Option<usize> {
        self.cpus[cpu].current
    }

    #[inline]
    pub(crate) fn busy_cpus(&self, cluster: usize) -> u32 {
        self.busy_cpus[cluster]
    }

    #[inline]
    pub(crate) fn is_crowded(&self, cpu: usize) -> bool {
        !self.cpus[cpu].waiting.is_empty()
    }

    #[inline]
    pub(crate) fn has_waiting(&self) -> bool {
        self.waiting != 0
    }

    /// How long a turn of all the threads that wait for a CPU may take, were they all on one.
    pub(crate) fn longest_round(&self, tick: Time) -> Time {
        let crowds = self.cpus.iter().map(|cpu| cpu.waiting.len());
        let crowd: usize = crowds.max().unwrap_or(0);
        crowd as Time * (self.slice as Time + tick)
    }

    pub(crate) fn allowed(&self, thread: usize) -> Vec<usize> {
        (0..self.cpus.len())
            .filter(|&cpu| self.may_run(thread, cpu))
            .collect()
    }

    /// `allowed` is sorted. It takes effect when the thread is next placed.
    pub(crate) fn allow(&mut self, thread: usize, allowed: Vec<usize>) {
        self.threads[thread].allowed = allowed;
    }

    pub(crate) fn may_run(&self, thread: usize, cpu: usize) -> bool {
        let allowed: &[usize] = &self.threads[thread].allowed;
        allowed.is_empty() || allowed.binary_search(&cpu).is_ok()
    }

    pub(crate) fn is_runnable(&self, thread: usize) -> bool {
        (self.cpus[self.cpu_of(thread)].runnable()).any(|it| it == thread)
    }

    pub(crate) fn cpu_time(&self, thread: usize, now: Time) -> Time {
        let cpu: &Cpu = &self.cpus[self.cpu_of(thread)];
        let uncharged: Time = match cpu.current == Some(thread) {
            true => now.saturating_sub(cpu.charged),
            false => 0,
        };
        self.threads[thread].cpu_time + uncharged
    }

    /// Where a thread that wakes should go: to its last CPU if that is idle, or else to the idle one
    /// that ranks first. With none idle it stays, unless that would leave the loads two apart.
    pub(crate) fn place(&self, thread: usize, rank: impl Fn(usize) -> Rank) -> usize {
        let last: usize = self.cpu_of(thread);
        let may_stay: bool = self.may_run(thread, last);
        if may_stay && self.load(last) == 0 {
            return last;
        }
        let best: usize = self.least_loaded(thread, rank);
        match may_stay && self.load(best) != 0 && self.load(last) <= self.load(best) + 1 {
            true => last,
            false => best,
        }
    }

    pub(crate) fn least_loaded(&self, thread: usize, rank: impl Fn(usize) -> Rank) -> usize {
        let by_load = |&a: &usize, &b: &usize| {
            let by_rank = || rank(a).partial_cmp(&rank(b)).unwrap_or(Ordering::Equal);
            (self.load(a).cmp(&self.load(b))).then_with(by_rank)
        };
        match &self.threads[thread].allowed[..] {
            [] => (0..self.cpus.len()).min_by(by_load),
            allowed => allowed.iter().copied().min_by(by_load),
        }
        .expect("a thread may run somewhere")
    }

    fn load(&self, cpu: usize) -> usize {
        usize::from(self.cpus[cpu].current.is_some()) + self.cpus[cpu].waiting.len()
    }

    /// Puts a thread on a CPU's queue, as far from the average as it was when it left one.
    pub(crate) fn enqueue(&mut self, thread: usize, cpu: usize, now: Time) {
        self.charge(cpu, now);
        let (average, others): (i64, i64) = (self.average(cpu), self.load(cpu) as i64);
        let state: &mut Thread = &mut self.threads[thread];
        // Joining moves the average towards it, which the factor makes up for.
        state.virtual_time = average - (state.lag * (others + 1)).checked_div(others).unwrap_or(0);
        state.deadline = state.virtual_time + self.slice;
        state.cpu = cpu;
        self.cpus[cpu].waiting.push(thread);
        self.waiting += 1;
    }

    /// Takes a runnable thread off its CPU.
    pub(crate) fn dequeue(&mut self, thread: usize, now: Time) {
        let cpu: usize = self.cpu_of(thread);
        self.charge(cpu, now);
        let lag: i64 = self.average(cpu) - self.threads[thread].virtual_time;
        self.threads[thread].lag = lag.clamp(-2 * self.slice, 2 * self.slice);
        let cpu: &mut Cpu = &mut self.cpus[cpu];
        if cpu.current.take_if(|current| *current == thread).is_none() {
            cpu.waiting.retain(|&other| other != thread);
            self.waiting -= 1;
        } else {
            self.busy_cpus[cpu.cluster] -= 1;
        }
    }

    /// The CPU's thread gives up the rest of its slice.
    pub(crate) fn forfeit(&mut self, cpu: usize, now: Time) {
        self.charge(cpu, now);
        let average: i64 = self.average(cpu);
        if let Some(current) = self.cpus[cpu].current {
            let state: &mut Thread = &mut self.threads[current];
            if state.virtual_time <= average {
                state.virtual_time = state.virtual_time.max(state.deadline);
            }
        }
    }

    /// Chooses the CPU's thread. One that is eligible keeps it to the end of its slice, and so does
    /// any other unless a thread has just `woken`.
    pub(crate) fn choose(&mut self, cpu: usize, now: Time, woken: Option<usize>) -> Option<usize> {
        self.charge(cpu, now);
        if self.is_manual {
            return self.cpus[cpu].current;
        }
        let (average, current): (i64, Option<usize>) = (self.average(cpu), self.cpus[cpu].current);
        let mut has_slice_left: bool = false;
        if let Some(current) = current {
            let state: &mut Thread = &mut self.threads[current];
            has_slice_left = state.virtual_time < state.deadline;
            if !has_slice_left {
                state.deadline = state.virtual_time + self.slice;
            } else if woken.is_none() || state.virtual_time <= average {
                return Some(current);
            }
        }
        let best: usize = (self.cpus[cpu].runnable())
            .filter(|&thread| self.threads[thread].virtual_time <= average)
            .min_by_key(|&thread| self.threads[thread].deadline)?;
        if current == Some(best) || (has_slice_left && woken != Some(best)) {
            return current;
        }
        let cpu: &mut Cpu = &mut self.cpus[cpu];
        cpu.waiting.retain(|&thread| thread != best);
        cpu.waiting.extend(cpu.current.replace(best));
        self.waiting -= usize::from(current.is_none());
        self.busy_cpus[cpu.cluster] += u32::from(current.is_none());
        Some(best)
    }

    /// Whether threads wait for a CPU, and none has one.
    #[inline]
    pub(crate) fn awaits_choice(&self) -> bool {
        self.is_manual && self.waiting != 0 && self.cpus.iter().all(|cpu| cpu.current.is_none())
    }

    /// Gives a runnable thread its CPU, which is idle.
    pub(crate) fn run_now(&mut self, thread: usize, now: Time) {
        let cpu: usize = self.cpu_of(thread);
        self.charge(cpu, now);
        self.cpus[cpu].waiting.retain(|&other| other != thread);
        self.cpus[cpu].current = Some(thread);
        self.busy_cpus[self.cpus[cpu].cluster] += 1;
        self.waiting -= 1;
    }

    /// A thread that waits elsewhere, for a CPU that has just fallen idle.
    pub(crate) fn find_for_idle(&self, cpu: usize, now: Time) -> Option<usize> {
        if self.waiting == 0 {
            return None;
        }
        let is_cold = |it: &Thread| it.last_ran.is_none_or(|ran| ran + CACHE_HOT <= now);
        let waiting = self.cpus.iter().flat_map(|it| it.waiting.iter().copied());
        waiting
            .filter(|&thread| self.may_run(thread, cpu) && is_cold(&self.threads[thread]))
            .max_by_key(|&thread| self.load(self.cpu_of(thread)))
    }

    /// A thread that waits on `cpu`, and a CPU with two threads fewer that it may run on.
    pub(crate) fn find_surplus(&self, cpu: usize) -> Option<(usize, usize)> {
        self.cpus[cpu].waiting.iter().find_map(|&thread| {
            let best: usize = self.least_loaded(thread, |other| (0, other.abs_diff(cpu) as f64));
            (self.load(best) + 2 <= self.load(cpu)).then_some((thread, best))
        })
    }

    fn charge(&mut self, cpu: usize, now: Time) {
        let cpu: &mut Cpu = &mut self.cpus[cpu];
        let elapsed: Time = now.saturating_sub(cpu.charged);
        cpu.charged += elapsed;
        if let Some(current) = cpu.current {
            let state: &mut Thread = &mut self.threads[current];
            state.virtual_time += elapsed as i64;
            state.cpu_time += elapsed;
            state.last_ran = Some(now);
        }
    }

    /// Rounded up, so that some thread is always eligible.
    fn average(&self, cpu: usize) -> i64 {
        let sum: i128 = (self.cpus[cpu].runnable())
            .map(|thread| i128::from(self.threads[thread].virtual_time))
            .sum();
        -(-sum)
            .checked_div_euclid(self.load(cpu) as i128)
            .unwrap_or(0) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLICE: Time = 1000;

    /// One CPU with so many threads, of which the first runs.
    fn crowded(threads: usize) -> Scheduler {
        let mut scheduler = Scheduler::new([0].into_iter(), SLICE);
        for thread in 0..threads {
            scheduler.create(thread, Vec::new());
            scheduler.enqueue(thread, 0, 0);
        }
        assert_eq!(scheduler.choose(0, 0, None), Some(0));
        scheduler
    }

    #[test]
    fn busy_threads_take_whole_slices_in_turn() {
        let mut scheduler = crowded(3);
        let order: Vec<_> = (1..=8)
            .map(|half| scheduler.choose(0, half * SLICE / 2, None).unwrap())
            .collect();
        assert_eq!(order, [0, 1, 1, 2, 2, 0, 0, 1]);
        assert_eq!(scheduler.cpu_time(0, 4 * SLICE), 2 * SLICE);
    }

    #[test]
    fn a_yield_costs_a_slice_beside_a_busy_thread() {
        let mut scheduler = crowded(2);
        scheduler.forfeit(0, 0);
        assert_eq!(
            [0, SLICE - 1, SLICE].map(|now| scheduler.choose(0, now, None).unwrap()),
            [1, 1, 0]
        );
    }

    #[test]
    fn a_sleeper_that_is_owed_time_preempts_when_it_wakes() {
        let mut scheduler = crowded(2);
        scheduler.dequeue(1, SLICE / 2);
        assert_eq!(scheduler.choose(0, 5 * SLICE, None), Some(0));
        scheduler.enqueue(1, 0, 5 * SLICE + 1);
        assert_eq!(scheduler.choose(0, 5 * SLICE + 1, Some(1)), Some(1));
    }

    #[test]
    fn a_sleeper_wakes_on_its_last_cpu_or_the_nearest_idle_one_that_it_may_use() {
        let mut scheduler = Scheduler::new([0; 4].into_iter(), SLICE);
        let place = |scheduler: &Scheduler| scheduler.place(0, |cpu| (0, cpu as f64));
        scheduler.create(0, Vec::new());
        assert_eq!(place(&scheduler), 0);
        scheduler.create(1, Vec::new());
        scheduler.enqueue(1, 0, 0);
        assert_eq!(place(&scheduler), 1);
        scheduler.allow(0, vec![0, 3]);
        assert_eq!(place(&scheduler), 3);
    }
}
