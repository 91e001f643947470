//! Streams a trace through the MESI model, in the order of the file and with no notion of time.

use std::io::Read;

use sim_explain::{Breakdown, Names};
use sim_machine::{Machine, Placement};
use sim_model::engine::observer::Operation;
use sim_model::ledger::{Ledger, Touch};
use sim_model::mesi::{Caches, Effect, Need, Service, Totals};
use sim_text::Fault;

use super::cores::{CoreCounts, Cores};
use crate::format::Header;
use crate::reading::Trace;
use crate::{Base, Entry};

/// Twice the words of the largest workload.
const MOST_NAMES: usize = 1 << 22;

/// What a trace does to a machine's caches.
#[derive(Debug, PartialEq)]
pub struct Replay {
    pub totals: Totals,
    pub cores: Vec<CoreCounts>,
    pub breakdown: Breakdown,
    /// A text trace has no header and no acquisitions.
    pub header: Option<Header>,
    pub acquisitions: u64,
    /// What was left out or assumed in reading a text trace.
    pub remark: Option<String>,
}

/// Replays a recorded or a text trace, whichever `source` holds.
pub fn replay(
    source: impl Read,
    machine: &Machine,
    placement: Placement,
    base: Option<Base>,
) -> Result<Replay, Fault> {
    let mut trace: Trace<'_> = Trace::open(source, base)?;
    let mut ledger: Ledger<Names> = Ledger::default();
    if trace.header().is_none() {
        ledger.names = Names::by_address(machine.parameters().cache.line_bytes.into());
    }
    let mut player: Player<'_> = Player::new(machine, placement, ledger, trace.names_threads());
    while let Some((core, entry)) = trace.next()? {
        player
            .play(core, entry)
            .map_err(|cause| trace.fault(cause))?;
    }
    Ok(player.finish(&trace))
}

struct Player<'a> {
    machine: &'a Machine,
    /// The CPU of each core.
    cpus: Vec<usize>,
    cores: Cores<'a>,
    caches: Caches,
    ledger: Ledger<Names>,
    totals: Totals,
    acquisitions: u64,
}

impl<'a> Player<'a> {
    fn new(
        machine: &'a Machine,
        placement: Placement,
        ledger: Ledger<Names>,
        names_threads: bool,
    ) -> Self {
        Self {
            machine,
            cpus: machine.first_cpus(placement, machine.cpus()),
            cores: Cores::new(machine, names_threads),
            caches: machine.system().caches(1),
            ledger,
            totals: Totals::default(),
            acquisitions: 0,
        }
    }

    fn play(&mut self, thread: usize, entry: Entry) -> Result<(), String> {
        let core: usize = self.cores.of(thread)?;
        if self.ledger.names.count() > MOST_NAMES {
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
                let line: u64 =
                    address / u64::from(self.machine.system().parameters.cache.line_bytes);
                self.access(
                    Touch {
                        bytes: 1,
                        thread: core,
                        cache: core,
                        within: None,
                        operation,
                        address,
                        line,
                        source,
                    },
                    repeats.into(),
                );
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

    /// The `repeats` all hit.
    fn access(&mut self, touch: Touch, repeats: u64) {
        let Touch {
            thread: core, line, ..
        } = touch;
        let own: &mut CoreCounts = self.cores.counts(core);
        let (need, count, misses): (Need, &mut u64, &mut u64) = match touch.operation {
            Operation::Load => (Need::Read, &mut own.reads, &mut own.read_misses),
            Operation::Store | Operation::Rmw => {
                (Need::Write, &mut own.writes, &mut own.write_misses)
            }
        };
        *count += 1 + repeats;
        let is_hit: bool = self.caches.hit(core, line, need);
        for totals in [&mut self.totals, &mut own.totals] {
            totals.accesses += repeats + u64::from(is_hit);
            totals.hits += repeats + u64::from(is_hit);
        }
        if !is_hit {
            let holders: &[usize] = self.caches.holders(line);
            let far: bool = self
                .machine
                .system()
                .route(&self.cpus, core, holders, need)
                .cross_socket;
            let effect: Effect = self.caches.access(core, line, need);
            self.totals.add(effect, far);
            own.totals.add(effect, far);
            *misses += u64::from(effect.service != Service::Upgrade);
            if effect.service == Service::Transfer {
                self.ledger.transfer(touch, true);
            }
        }
        self.ledger.touch(touch);
    }

    fn finish(mut self, trace: &Trace<'_>) -> Replay {
        let acquisitions: u64 = self.acquisitions;
        Replay {
            totals: self.totals,
            cores: self.cores.finish(),
            breakdown: Breakdown::new(
                self.ledger.finish(),
                (acquisitions != 0).then_some(acquisitions),
            ),
            header: trace.header().cloned(),
            remark: trace.remark(),
            acquisitions,
        }
    }
}
