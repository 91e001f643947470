//! Gives each thread its turns.

use std::cell::RefCell;

use super::agenda::Task;
use super::operations;
use super::state::{Engine, Failure, Status, Thread};
use crate::fibers::Fibers;
use crate::time::{NANOSECOND, Time};

impl Engine<'_> {
    /// Runs so many threads of `body`, each on a CPU of its own if there are enough, and then `finish`.
    ///
    /// # Safety
    ///
    /// A failed run abandons its threads' stacks. Nothing that may point into one is used or dropped
    /// after this returns or unwinds.
    pub unsafe fn run(
        self,
        count: usize,
        body: impl Fn(usize),
        finish: impl FnOnce(),
    ) -> Result<Self, Failure> {
        let is_pinned: bool = count <= self.cpus.len();
        let engine: RefCell<Self> = RefCell::new(self);
        operations::enter(&engine, || {
            let body: &dyn Fn(usize) = &body;
            let mut fibers: Fibers<'_> = Fibers::default();
            for thread in 0..count {
                // SAFETY: the caller's promise.
                unsafe { fibers.spawn(move || body(thread)) }.map_err(Failure::NoStack)?;
                // A queue of threads keeps its first order for good, and the threads' own would flatter it.
                let engine: &mut Self = &mut engine.borrow_mut();
                let start: Time = if thread == 0 {
                    0
                } else {
                    engine.random.u64(1..NANOSECOND / 2)
                };
                engine.add_thread(Vec::from_iter(is_pinned.then_some(thread)), start);
            }
            Self::drive(&engine, |thread| fibers.resume(thread))?;

            fibers.clear();
            // SAFETY: the caller's promise.
            unsafe { fibers.spawn(finish) }.map_err(Failure::NoStack)?;
            engine.borrow_mut().add_thread(vec![0], 0);
            Self::drive(&engine, |_| fibers.resume(0))
        })?;
        Ok(engine.into_inner())
    }

    /// Has `resume` run each thread in its turn, until it suspends (`false`) or ends (`true`).
    pub fn drive(
        engine: &RefCell<Self>,
        mut resume: impl FnMut(usize) -> bool,
    ) -> Result<(), Failure> {
        engine.borrow_mut().stopped = false;
        engine.borrow_mut().dispatch();
        while !engine.borrow().stopped {
            let thread: usize = engine.borrow().current;
            if resume(thread) {
                let engine: &mut Self = &mut engine.borrow_mut();
                engine.threads[thread].status = Status::Finished;
                engine.leave_cpu(thread);
                engine.dispatch();
            }
        }
        let engine: &mut Self = &mut engine.borrow_mut();
        let failure: Option<Failure> = engine.failure.take().or_else(|| engine.deadlock());
        failure.map_or(Ok(()), Err)
    }

    /// Has [`drive`](Self::drive) make `time` its end once it gets there, even if every thread waits.
    /// It replaces any earlier request.
    pub fn interrupt_at(&mut self, time: Option<Time>) {
        self.agenda.remove_interrupt();
        time.inspect(|&time| self.agenda.push(time, Task::Interrupt));
    }

    /// Does the tasks that are due until one makes a thread the current one, or none is left.
    pub(super) fn dispatch(&mut self) {
        self.keeps_turn = false;
        while !self.scheduler.awaits_choice()
            && let Some((time, task)) = self.agenda.pop()
        {
            let thread: usize = match task {
                Task::Resume { thread, epoch } if self.threads[thread as usize].epoch != epoch => {
                    continue;
                }
                Task::Tick(_) if self.are_all_waiting() => {
                    self.agenda.push(time, task);
                    break;
                }
                _ if time > self.end => {
                    self.agenda.push(time, task);
                    return self.fail(Failure::OutOfTime);
                }
                Task::Resume { thread, .. } => thread as usize,
                Task::Interrupt => {
                    (self.now, self.end) = (time, time);
                    return self.fail(Failure::OutOfTime);
                }
                Task::Serve(line) => {
                    self.now = time;
                    self.serve(line as usize);
                    continue;
                }
                Task::Tick(cpu) => {
                    self.now = time;
                    self.tick(cpu as usize);
                    continue;
                }
                Task::Deliver { thread, line } => {
                    self.now = time;
                    if !self.deliver(thread as usize, line as usize) {
                        continue;
                    }
                    thread as usize
                }
            };
            self.now = time;
            if !self.stop_waiting(thread) {
                continue;
            }
            let state: &mut Thread = &mut self.threads[thread];
            if !state.has_cpu {
                continue;
            }
            state.time = state.time.max(time).max(state.interrupted_until);
            if state.time > time {
                self.resume_at(thread, time);
                continue;
            }
            self.current = thread;
            if self.reread() {
                return;
            }
        }
        self.stopped = true;
    }
}
