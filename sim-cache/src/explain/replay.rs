//! Streams a trace through the MESI model, in the order of the file and with no notion of time.

use std::io::Read;

use super::breakdown::Breakdown;
use super::ledger::{Ledger, Touch};
use super::names::Names;
use crate::input::Fault;
use crate::model::engine::observer::Operation;
use crate::model::mesi::{Caches, Effect, Need, Service, Totals};
use crate::source::trace::format::Header;
use crate::source::trace::{Entry, Trace};
use crate::{Machine, Placement};

/// Twice the words of the largest workload.
const MOST_NAMES: usize = 1 << 22;

/// What a trace does to a machine's caches.
#[derive(Debug, PartialEq)]
pub(crate) struct Replay {
    pub(crate) totals: Totals,
    pub(crate) breakdown: Breakdown,
    /// A CSV has no header and no acquisitions.
    pub(crate) header: Option<Header>,
    pub(crate) acquisitions: u64,
}

/// Replays a recorded trace or a CSV, whichever `source` holds.
pub(crate) fn replay(
    source: impl Read,
    machine: &Machine,
    placement: Placement,
) -> Result<Replay, Fault> {
    let mut trace: Trace<'_> = Trace::open(source)?;
    let names: Names = match trace.header() {
        Some(_) => Names::default(),
        None => Names::by_address(machine.parameters.cache.line_bytes.into()),
    };
    let mut player: Player<'_> = Player::new(machine, placement, names);
    while let Some((core, entry)) = trace.next()? {
        player
            .play(core, entry)
            .map_err(|cause| trace.fault(cause))?;
    }
    Ok(player.finish(trace.header().cloned()))
}

struct Player<'a> {
    machine: &'a Machine,
    /// The CPU of each core.
    cpus: Vec<usize>,
    caches: Caches,
    ledger: Ledger,
    totals: Totals,
    acquisitions: u64,
}

impl<'a> Player<'a> {
    fn new(machine: &'a Machine, placement: Placement, names: Names) -> Self {
        Self {
            machine,
            cpus: machine.topology.order(placement),
            caches: machine.caches(),
            ledger: Ledger::new(names),
            totals: Totals::default(),
            acquisitions: 0,
        }
    }

    fn play(&mut self, core: usize, entry: Entry) -> Result<(), String> {
        if core >= self.cpus.len() {
            let (last, name): (usize, &str) = (self.cpus.len() - 1, self.machine.name());
            return Err(format!(
                "core is {core}, but must be from 0 to {last}, the CPUs of machine {name}"
            ));
        } else if self.ledger.names.len() > MOST_NAMES {
            return Err(format!(
                "the trace is over the limit of {MOST_NAMES} named words"
            ));
        }
        match entry {
            Entry::Access {
                operation,
                address,
                source,
                repeats,
            } => {
                let line: u64 = address / u64::from(self.machine.parameters.cache.line_bytes);
                self.access(Touch {
                    core,
                    cache: core,
                    within: None,
                    operation,
                    address,
                    line,
                    source,
                });
                self.totals.accesses += u64::from(repeats);
                self.totals.hits += u64::from(repeats);
            }
            Entry::Event(event) => self.ledger.names.event(core, event),
            Entry::Region {
                address,
                size,
                region,
            } => {
                self.ledger.names.region(address, size, region);
            }
            Entry::Acquired => self.acquisitions += 1,
        }
        Ok(())
    }

    fn access(&mut self, touch: Touch) {
        let Touch { core, line, .. } = touch;
        let need: Need = match touch.operation {
            Operation::Load => Need::Read,
            Operation::Store | Operation::Rmw => Need::Write,
        };
        if self.caches.hit(core, line, need) {
            self.totals.accesses += 1;
            self.totals.hits += 1;
        } else {
            let holders: &[usize] = self.caches.holders(line);
            let far: bool = self
                .machine
                .route(&self.cpus, core, holders, need)
                .cross_socket;
            let effect: Effect = self.caches.access(core, line, need);
            self.totals.add(effect, far);
            if effect.service == Service::Transfer {
                self.ledger.transfer(touch, true);
            }
        }
        self.ledger.touch(touch);
    }

    fn finish(self, header: Option<Header>) -> Replay {
        let acquisitions: u64 = self.acquisitions;
        Replay {
            totals: self.totals,
            breakdown: (self.ledger).finish((acquisitions != 0).then_some(acquisitions)),
            header,
            acquisitions,
        }
    }
}
