//! Streams a trace through the MESI model, in the order of the file and with no notion of time.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::format::{self, Header};
use super::{Entry, blocks, csv};
use crate::engine::observer::Operation;
use crate::explain::{Breakdown, Ledger, Names, Touch};
use crate::input::{Fault, Lines, peek};
use crate::mesi::{Caches, Effect, Need, Service, Totals};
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
    let (start, source) = peek(source, blocks::MAGIC.len() as u64)?;
    if blocks::is_trace(&start) {
        let mut reader: format::Reader<'_> = format::Reader::new(source)?;
        let mut player: Player<'_> = Player::new(machine, placement, Names::default());
        while let Some((core, entry)) = reader.next()? {
            player.play(core, entry).map_err(Fault::new)?;
        }
        return Ok(player.finish(Some(reader.header)));
    }
    let mut reader: csv::Reader<'_> = csv::Reader::new(Lines::new(source)?)?;
    let names: Names = Names::by_address(machine.parameters.cache.line_bytes.into());
    let mut player: Player<'_> = Player::new(machine, placement, names);
    while let Some((core, entry)) = reader.next()? {
        (player.play(core, entry)).map_err(|cause| Fault::at(reader.line, cause))?;
    }
    Ok(player.finish(None))
}

/// Replays a file on the default machine, for benchmarks, and returns its accesses.
pub fn replay_file(path: &Path) -> Result<u64, String> {
    let play = |file: File| replay(file, &Machine::default(), Placement::default());
    let played: Result<Replay, Fault> = File::open(path).map_err(Fault::from).and_then(play);
    played
        .map(|it| it.totals.accesses)
        .map_err(|fault| fault.in_file(path))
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
