//! Streams a trace through the MESI model, in the order of the file and with no notion of time.

use std::io::Read;

use sim_explain::{Breakdown, Names};
use sim_machine::{Machine, Placement};
use sim_model::engine::observer::Operation;
use sim_model::ledger::{Ledger, Touch};
use sim_model::mesi::{Caches, Effect, Need, Service, Totals};
use sim_model::system::Route;
use sim_text::{Fault, Lines};

use crate::cores::{CoreCounts, Cores};
use crate::entry::{Access, Entry};
use crate::format::{self, Header, Reader};
use crate::text::{self, Base, TextAccess};

/// Twice the words of the largest workload.
const MOST_NAMES: usize = 1 << 22;

/// Several times what saving all of a CPU's registers writes.
const LARGEST_ACCESS: u64 = 65_536;

/// What a trace does to a machine's caches.
#[derive(Debug, PartialEq)]
pub struct Replay {
    pub totals: Totals,
    pub cores: Vec<CoreCounts>,
    pub breakdown: Breakdown,
    /// A text trace has no header and no acquisitions.
    pub header: Option<Header>,
    pub acquisitions: u64,
    /// What was assumed in reading a text trace.
    pub warning: Option<String>,
}

/// Replays a recorded or a text trace, whichever `source` holds.
pub fn replay(
    mut source: impl Read,
    machine: &Machine,
    placement: Placement,
    base: Option<Base>,
) -> Result<Replay, Fault> {
    let mut start: Vec<u8> = Vec::new();
    (source.by_ref().take(format::MAGIC.len() as u64)).read_to_end(&mut start)?;
    let source = start.as_slice().chain(source);
    let mut player: Player<'_> = Player {
        machine,
        line_bytes: machine.parameters().cache.line_bytes.into(),
        cpus: machine.first_cpus(placement, machine.cpus()),
        cores: Cores::new(machine),
        caches: machine.system().caches(1),
        ledger: Ledger::default(),
        totals: Totals::default(),
        acquisitions: 0,
    };
    let (header, warning): (Option<Header>, Option<String>) = if format::is_trace(&start) {
        let mut reader: Reader<'_> = Reader::new(source)?;
        while let Some((thread, entry)) = reader.next()? {
            player.play_entry(thread, entry).map_err(Fault::new)?;
        }
        (Some(reader.header), None)
    } else {
        player.ledger.names = Names::by_address(player.line_bytes);
        let mut play = |access: TextAccess| player.play_text(access);
        (None, text::read(Lines::new(source)?, base, &mut play)?)
    };
    let acquisitions: Option<u64> = Some(player.acquisitions).filter(|&count| count != 0);
    Ok(Replay {
        totals: player.totals,
        cores: player.cores.finish(),
        breakdown: Breakdown::new(player.ledger.finish(), acquisitions),
        header,
        acquisitions: player.acquisitions,
        warning,
    })
}

struct Player<'a> {
    machine: &'a Machine,
    line_bytes: u64,
    /// The CPU of each core.
    cpus: Vec<usize>,
    cores: Cores<'a>,
    caches: Caches,
    ledger: Ledger<Names>,
    totals: Totals,
    acquisitions: u64,
}

impl Player<'_> {
    fn play_entry(&mut self, thread: usize, entry: Entry) -> Result<(), String> {
        let core: usize = self.cores.of(thread, false)?;
        let names: &mut Names = &mut self.ledger.names;
        if names.count() > MOST_NAMES {
            return Err(format!(
                "the trace is over the limit of {MOST_NAMES} named words"
            ));
        }
        match entry {
            Entry::Access(access) => self.access(core, access, 1),
            Entry::Event(event) => names.event(core, event),
            Entry::Region(span, region) => names.region(span.address, span.size, region),
            Entry::Acquired => self.acquisitions += 1,
        }
        Ok(())
    }

    /// Makes an access to each line that it covers.
    fn play_text(&mut self, text: TextAccess) -> Result<(), String> {
        let (core, bytes): (usize, u64) = (self.cores.of(text.thread, text.is_id)?, text.bytes);
        if !(1..=LARGEST_ACCESS).contains(&bytes) {
            return Err(format!(
                "size is {bytes}, but must be from 1 to {LARGEST_ACCESS}"
            ));
        }
        let last: u64 = (text.address.checked_add(bytes - 1))
            .ok_or("the access ends past the last 64-bit address")?;
        for line in text.address / self.line_bytes..=last / self.line_bytes {
            let address: u64 = text.address.max(line * self.line_bytes);
            let end: u64 = last.min(address | (self.line_bytes - 1));
            let access: Access = Access {
                operation: text.operation,
                address,
                source: None,
                repeats: 0,
            };
            self.access(core, access, (end - address) as u32 + 1);
        }
        Ok(())
    }

    /// Its `bytes` are within one line, and its repeats all hit.
    fn access(&mut self, core: usize, access: Access, bytes: u32) {
        let (line, repeats): (u64, u64) = (access.address / self.line_bytes, access.repeats.into());
        let touch: Touch = Touch {
            thread: core,
            cache: core,
            operation: access.operation,
            address: access.address,
            bytes,
            line,
            source: access.source,
            within: None,
        };
        let own: &mut CoreCounts = self.cores.counts(core);
        let (need, count, misses): (Need, &mut u64, &mut u64) = match access.operation {
            Operation::Load => (Need::Read, &mut own.reads, &mut own.read_misses),
            _ => (Need::Write, &mut own.writes, &mut own.write_misses),
        };
        *count += 1 + repeats;
        let is_hit: bool = self.caches.hit(core, line, need);
        for totals in [&mut self.totals, &mut own.totals] {
            totals.accesses += repeats + u64::from(is_hit);
            totals.hits += repeats + u64::from(is_hit);
        }
        if !is_hit {
            let holders: &[usize] = self.caches.holders(line);
            let route: Route = self.machine.system().route(&self.cpus, core, holders, need);
            let effect: Effect = self.caches.access(core, line, need);
            self.totals.add(effect, route.cross_socket);
            own.totals.add(effect, route.cross_socket);
            *misses += u64::from(effect.service != Service::Upgrade);
            if effect.service == Service::Transfer {
                self.ledger.transfer(touch, true);
            }
        }
        self.ledger.touch(touch);
    }
}
