//! The workload's loop on a simulated core.

use std::cell::RefCell;
use std::panic::Location;

use lock_harness::workload::{Executor, Workload};
use sim_model::engine::observer::Origin;
use sim_model::engine::operations::{self, with};
use sim_model::engine::{Failure, Word};
use sim_model::time::{NANOSECOND, Time};

use super::tally::Tally;
use crate::milestone::Milestone;
use crate::platform::announce;

pub(super) struct Thread<'a> {
    number: usize,
    workload: &'a Workload,
    tally: &'a RefCell<Tally>,
    requested_at: Time,
    /// The protected words that the current section has updated.
    updated: Vec<Word>,
}

// SAFETY: the threads of a simulation are fibers on one real thread.
unsafe impl Send for Thread<'_> {}

impl<'a> Thread<'a> {
    pub(super) fn new(number: usize, workload: &'a Workload, tally: &'a RefCell<Tally>) -> Self {
        with(|engine| engine.counting = tally.borrow().is_counting());
        Self {
            number,
            workload,
            tally,
            requested_at: 0,
            updated: Vec::new(),
        }
    }
}

impl Executor for Thread<'_> {
    fn proceed(&mut self) -> bool {
        !self.tally.borrow().is_complete()
    }

    fn work_inside(&mut self) {
        operations::work(self.workload.inside_ns * NANOSECOND);
    }

    fn work_outside(&mut self) {
        operations::work(self.workload.outside_ns * NANOSECOND);
    }

    fn requesting(&mut self, lock: usize) {
        self.requested_at = with(|engine| {
            engine.approach_section(&self.tally.borrow().sections[lock]);
            announce(engine, Milestone::Requesting);
            engine.time()
        });
    }

    fn acquired(&mut self, lock: usize, is_read: bool) {
        let caller: usize = self.number;
        let holder: Option<usize> = {
            let holders: &mut Vec<(usize, bool)> = &mut self.tally.borrow_mut().holders[lock];
            let clash = holders.first().filter(|(_, reads)| !(is_read && *reads));
            let holder: Option<usize> = clash.map(|&(thread, _)| thread);
            holders.push((caller, is_read));
            holder
        };
        with(|engine| {
            engine.progress();
            engine.enter_section();
            announce(engine, Milestone::Acquired { lock, caller });
            let tally: &mut Tally = &mut self.tally.borrow_mut();
            tally.count(caller, self.requested_at, engine.completion_time());
            if engine.counting != tally.is_counting() {
                engine.counting = tally.is_counting();
                announce(engine, Milestone::Counting(engine.counting));
            }
        });
        if let Some(holder) = holder {
            let ns: Time = with(|engine| engine.time()) / NANOSECOND;
            operations::fail(Failure::Reported(format!(
                "at {ns} ns thread {caller} took lock {lock}, which thread {holder} held"
            )));
        }
    }

    #[track_caller]
    fn updating(&mut self, address: usize) {
        self.updated.push((address, Location::caller()));
        operations::lead_up(2);
        operations::update(address, Origin::Caller(Location::caller()));
    }

    #[track_caller]
    fn reading(&mut self, address: usize) {
        operations::lead_up(1);
        operations::look(address, Origin::Caller(Location::caller()));
    }

    fn releasing(&mut self, lock: usize) {
        operations::take_turn();
        let caller: usize = self.number;
        let tally: &mut Tally = &mut self.tally.borrow_mut();
        tally.holders[lock].retain(|&(thread, _)| thread != caller);
        std::mem::swap(&mut tally.sections[lock], &mut self.updated);
        self.updated.clear();
        with(|engine| announce(engine, Milestone::Releasing { lock, caller }));
    }

    fn released(&mut self, _: usize) {
        with(|engine| engine.progress());
    }
}
