//! Which core each of a trace's threads runs on, and what each core did.

use rustc_hash::FxHashMap;
use serde::Serialize;
use sim_machine::{MAX_CPUS, Machine};
use sim_model::mesi::Totals;

/// One core's accesses. Invalidations and write-backs count for the core that caused them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct CoreCounts {
    pub core: usize,
    /// What the trace calls it.
    pub thread: usize,
    pub(crate) reads: u64,
    /// With read-modify-writes.
    pub(crate) writes: u64,
    pub(crate) read_misses: u64,
    /// Without upgrades.
    pub(crate) write_misses: u64,
    #[serde(flatten)]
    pub(crate) totals: Totals,
}

pub(super) struct Cores<'a> {
    machine: &'a Machine,
    names_threads: bool,
    of_thread: FxHashMap<usize, usize>,
    counts: Vec<Option<CoreCounts>>,
}

impl<'a> Cores<'a> {
    pub(super) fn new(machine: &'a Machine) -> Self {
        Self {
            machine,
            names_threads: false,
            of_thread: FxHashMap::default(),
            counts: vec![None; machine.cpus()],
        }
    }

    /// A thread keeps its number if it can. An id from the operating system gets the first free core.
    pub(super) fn of(&mut self, thread: usize, is_id: bool) -> Result<usize, String> {
        if let Some(&core) = self.of_thread.get(&thread) {
            return Ok(core);
        }
        self.names_threads |= is_id || (self.of_thread.is_empty() && thread > MAX_CPUS);
        let (cpus, name): (usize, &str) = (self.counts.len(), self.machine.name());
        let core: usize = match self.counts.get(thread) {
            Some(None) => thread,
            _ if self.names_threads => {
                (self.counts.iter().position(Option::is_none)).ok_or_else(|| {
                    format!("there are more threads than the {cpus} CPUs of machine {name}")
                })?
            }
            _ => {
                return Err(format!(
                    "core is {thread}, but must be from 0 to {}, the CPUs of machine {name}; for \
                     thread ids, name the column 'thread'",
                    cpus - 1
                ));
            }
        };
        self.of_thread.insert(thread, core);
        self.counts[core] = Some(CoreCounts {
            core,
            thread,
            ..CoreCounts::default()
        });
        Ok(core)
    }

    pub(super) fn counts(&mut self, core: usize) -> &mut CoreCounts {
        self.counts[core].as_mut().expect("`of` gave the core")
    }

    pub(super) fn finish(self) -> Vec<CoreCounts> {
        self.counts.into_iter().flatten().collect()
    }
}
