//! The machine that is simulated: its CPUs, caches, latencies and costs.

mod inference;
mod parameters;
mod topology;

use serde::{Deserialize, Serialize};

pub use parameters::{Cache, Costs, Interconnect, Parameters, Scheduling};
pub(crate) use topology::{Latencies, MAX_CPUS, Topology};

use topology::Place;

use crate::model::mesi::{Caches, Need};

/// A machine to simulate. The default is the `generic` preset.
#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    pub(crate) name: String,
    pub(crate) description: String,
    /// Where the figures come from.
    pub(crate) credit: String,
    /// The keys, or whole tables, whose values were not measured.
    pub(crate) assumed: Vec<String>,
    pub(crate) topology: Topology,
    /// Whether the count of sockets was guessed from a matrix.
    pub(crate) has_guessed_sockets: bool,
    pub(crate) latencies: Latencies,
    pub(crate) parameters: Parameters,
}

/// A machine that cannot be simulated, or a file that does not describe one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", line.map_or_else(String::new, |line| format!("line {line}: ")))]
pub struct InvalidMachine {
    /// The line of the file, counted from 1.
    pub(crate) line: Option<usize>,
    pub(crate) cause: String,
}

impl InvalidMachine {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self {
            line: None,
            cause: cause.into(),
        }
    }
}

/// Which CPU each thread runs on.
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Placement {
    /// Thread i on CPU i
    #[default]
    Numbered,
    /// Fill a core, then its cluster, then its socket
    Compact,
    /// Spread over sockets, then clusters, then cores
    Scatter,
}

/// The way that a miss or upgrade takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Route {
    /// The nearest other core that holds the line.
    pub(crate) supplier: Option<usize>,
    pub(crate) cross_socket: bool,
    pub(crate) latency_ns: f64,
}

impl Machine {
    /// A machine with the given core-to-core latencies, from which its topology is inferred.
    /// Every other figure is assumed.
    ///
    /// Row `i` holds the one-way latencies in nanoseconds from CPU `i` to CPUs 0 to `i - 1`.
    pub fn from_matrix(name: &str, rows: Vec<Vec<f64>>) -> Result<Self, InvalidMachine> {
        Latencies::check_matrix(&rows)?;
        Ok(Self {
            name: name.to_owned(),
            description: "a latency matrix".to_owned(),
            credit: String::new(),
            assumed: ["cache", "cost_ns", "interconnect", "scheduler"]
                .map(str::to_owned)
                .into(),
            topology: Topology::infer(&rows, None)?,
            has_guessed_sockets: true,
            latencies: Latencies::Matrix(rows),
            parameters: Parameters::default(),
        })
    }

    /// How many sockets it has. For a latency matrix that is a guess, until it is set.
    pub fn sockets(&self) -> usize {
        self.topology.counts()[0]
    }

    /// Divides a latency matrix's cores among so many sockets. Any other machine states its own count.
    pub fn set_sockets(&mut self, sockets: usize) -> Result<(), InvalidMachine> {
        match &self.latencies {
            Latencies::Matrix(rows) => self.topology = Topology::infer(rows, Some(sockets))?,
            Latencies::Levels(_) if sockets == self.sockets() => {}
            Latencies::Levels(_) => {
                return Err(InvalidMachine::new(format!(
                    "sockets is {sockets}, but machine {} states that it has {}; only a latency \
                     matrix leaves that open",
                    self.name,
                    self.sockets()
                )));
            }
        }
        self.has_guessed_sockets = false;
        Ok(())
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many CPUs it has.
    pub fn cpus(&self) -> usize {
        self.topology.cpus()
    }

    /// Refuses a number of CPUs that it does not have.
    pub(crate) fn check_cpus(&self, cpus: usize) -> Result<(), InvalidMachine> {
        let (most, name): (usize, &str) = (self.cpus(), self.name());
        match (1..=most).contains(&cpus) {
            true => Ok(()),
            false => Err(InvalidMachine::new(format!(
                "cpus is {cpus}, but must be from 1 to {most}, the CPUs of machine {name}"
            ))),
        }
    }

    /// Everything but the topology and latencies.
    pub fn parameters(&self) -> Parameters {
        self.parameters
    }

    /// Replaces them, if they are within their limits.
    pub fn set_parameters(&mut self, parameters: Parameters) -> Result<(), InvalidMachine> {
        if let Some((key, cause)) = parameters.fault() {
            return Err(InvalidMachine::new(format!("{key} {cause}")));
        }
        self.parameters = parameters;
        Ok(())
    }

    /// The one-way latency between two CPUs, as a compare-and-swap bounced between them shows it.
    #[inline]
    pub fn latency_ns(&self, from: usize, to: usize) -> f64 {
        self.latencies.between(&self.topology, from, to)
    }

    /// Empty caches of this machine's shape.
    pub(crate) fn caches(&self) -> Caches {
        let cache: &Cache = &self.parameters.cache;
        let migratory: bool = self.parameters.interconnect.migratory_reads;
        Caches::new(cache.sets(), cache.ways as usize, migratory)
    }

    /// Whether all CPUs are equally far apart.
    #[inline]
    fn is_uniform(&self) -> bool {
        let last: usize = self.cpus() - 1;
        let place: Place = self.topology.place(last);
        matches!(self.latencies, Latencies::Levels(_)) && (place.cluster, place.core) == (0, last)
    }

    /// The way for `core` to get a line that `holders` have. `cpus` gives each core's CPU.
    ///
    /// A read waits for the nearest copy, and a write for the farthest to be invalidated.
    #[inline]
    pub(crate) fn route(
        &self,
        cpus: &[usize],
        core: usize,
        holders: &[usize],
        need: Need,
    ) -> Route {
        /// Keeps a read of a line with very many holders from costing time for each.
        const CANDIDATES: usize = 32;
        if self.is_uniform()
            && let Some(&other) = holders.iter().rfind(|&&other| other != core)
        {
            return Route {
                supplier: Some(other),
                cross_socket: false,
                latency_ns: self.latency_ns(0, 1),
            };
        }
        let looked_at: usize = match need {
            Need::Read => CANDIDATES,
            Need::Write => holders.len(),
        };
        let place = |core: usize| self.topology.place(cpus[core]);
        let mut nearest: (f64, Option<usize>) = (f64::INFINITY, None);
        let mut farthest: f64 = 0.0;
        for &other in holders
            .iter()
            .rev()
            .take(looked_at)
            .filter(|&&other| other != core)
        {
            let latency: f64 = self.latency_ns(cpus[core], cpus[other]);
            farthest = farthest.max(latency);
            if latency < nearest.0 {
                nearest = (latency, Some(other));
            }
            if need == Need::Read && place(other).cluster == place(core).cluster {
                break;
            }
        }
        Route {
            supplier: nearest.1,
            cross_socket: nearest
                .1
                .is_some_and(|other| place(other).socket != place(core).socket),
            latency_ns: match (nearest.1, need) {
                (Some(_), Need::Read) => nearest.0,
                (Some(_), Need::Write) => farthest,
                (None, _) => self.parameters.cost_ns.memory,
            },
        }
    }
}
