//! Turns the scenes that a run has kept into the story of its failure.

use std::rc::Rc;

use super::scenes::RawScene;
use super::state::Search;
use crate::host::runtime::call_stacks::EMPTY;
use crate::host::runtime::process::{Process, Reason, Thread};
use crate::record::Stack;
use crate::{Action, Exit, Scene, StaleRead};

/// Of a scene's lines, so many are told.
const MOST_WRITES: usize = 4;

impl Search {
    /// Ends the scene of the thread that ran last, by where it is.
    pub(super) fn end_scene(&mut self, process: &Process) {
        let thread: Option<Rc<Thread>> = process.threads.borrow()[self.current].clone();
        let exit: Exit = match thread.as_ref().map(|it| it.reason()) {
            None => Exit::Ends,
            Some(None) => Exit::Spins,
            Some(Some(Reason::Sleep)) => Exit::Sleeps,
            Some(Some(_)) => Exit::Waits,
        };
        self.scenes
            .end(exit, thread.map_or(EMPTY, |it| it.call_stack()));
    }

    /// It ends with `last`, or else with what the thread that ran last is doing.
    pub(super) fn story(&mut self, process: &Process, last: Option<(Exit, Stack)>) -> Vec<Scene> {
        match last {
            Some((exit, at)) => self.scenes.end(exit, at),
            None => self.end_scene(process),
        }
        let mut told: u64 = 0;
        let tell = |raw: &RawScene| {
            scene(
                process,
                raw,
                raw.number - std::mem::replace(&mut told, raw.number) - 1,
            )
        };
        self.scenes.all().map(tell).collect()
    }
}

fn scene(process: &Process, raw: &RawScene, left_out: u64) -> Scene {
    let mut writes: Vec<String> = Vec::new();
    for &stack in raw.writes.iter().rev() {
        let line: Option<String> = process
            .parts_of(stack)
            .user
            .first()
            .filter(|it| it.source.line != 0)
            .map(|it| it.source.to_string());
        writes.extend(line.filter(|it| !writes.contains(it) && writes.len() < MOST_WRITES));
    }
    writes.reverse();
    Scene {
        left_out,
        thread: process.name_of_thread(raw.thread),
        entrance: raw.entrance,
        writes,
        exit: raw.exit,
        at: process.parts_of(raw.at).place(),
        stale_read: raw.stale_read.map(|read| StaleRead {
            value: read.value,
            store: (read.store).map(|it| process.use_of(it, Action::WritesAtomically)),
            missed_value: read.missed_value,
            missed: process.use_of(read.missed, Action::WritesAtomically),
        }),
    }
}
