//! A system with a name, and with where its figures come from.

use sim_model::system::{Latencies, Parameters, System};

use crate::inference::{infer, possible_sockets};
use crate::limits::{InvalidMachine, PARAMETER_TABLES, check_parameters, row_fault};
use crate::placement::Placement;

/// A machine to simulate. The default is the `generic` preset.
#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    pub(crate) name: String,
    #[doc(hidden)]
    pub description: String,
    /// Where the figures come from.
    #[doc(hidden)]
    pub credit: String,
    /// The keys, or whole tables, whose values were not measured.
    #[doc(hidden)]
    pub assumed: Vec<String>,
    /// Whether the count of sockets was guessed from a matrix.
    #[doc(hidden)]
    pub has_guessed_sockets: bool,
    pub(crate) system: System,
}

impl Machine {
    /// A machine with the given core-to-core latencies, from which its topology is inferred.
    /// Every other figure is assumed.
    ///
    /// Row `i` holds the one-way latencies in nanoseconds from CPU `i` to CPUs 0 to `i - 1`.
    pub fn from_matrix(name: &str, rows: Vec<Vec<f64>>) -> Result<Self, InvalidMachine> {
        if rows.is_empty() {
            return Err(InvalidMachine::new("the matrix has no rows"));
        } else if let Some(cause) = (0..rows.len()).find_map(|cpu| row_fault(cpu, &rows[cpu])) {
            return Err(InvalidMachine::new(cause));
        }
        Ok(Self {
            name: name.to_owned(),
            description: "a latency matrix".to_owned(),
            credit: String::new(),
            assumed: PARAMETER_TABLES.map(str::to_owned).into(),
            has_guessed_sockets: true,
            system: System {
                topology: infer(&rows, None)?,
                latencies: Latencies::Matrix(rows),
                parameters: Parameters::default(),
            },
        })
    }

    /// How many sockets it has. For a latency matrix that is a guess, until it is set.
    pub fn sockets(&self) -> usize {
        self.system.topology.counts()[0]
    }

    /// The counts that its latencies allow besides the guess. With any, the guess is unsure.
    #[doc(hidden)]
    pub fn other_socket_counts(&self) -> Vec<usize> {
        match &self.system.latencies {
            Latencies::Matrix(rows) if self.has_guessed_sockets => {
                possible_sockets(rows).split_off(1)
            }
            _ => Vec::new(),
        }
    }

    /// Divides a latency matrix's cores among so many sockets. Any other machine states its own count.
    pub fn set_sockets(&mut self, sockets: usize) -> Result<(), InvalidMachine> {
        match &self.system.latencies {
            Latencies::Matrix(rows) => self.system.topology = infer(rows, Some(sockets))?,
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
        self.system.topology.cpus()
    }

    /// Refuses a number of CPUs that it does not have.
    #[doc(hidden)]
    pub fn check_cpus(&self, cpus: usize) -> Result<(), InvalidMachine> {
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
        self.system.parameters
    }

    /// Replaces them, if they are within their limits.
    pub fn set_parameters(&mut self, parameters: Parameters) -> Result<(), InvalidMachine> {
        check_parameters(&parameters)
            .map_err(|(key, cause)| InvalidMachine::new(format!("{key} {cause}")))?;
        self.system.parameters = parameters;
        Ok(())
    }

    /// The one-way latency between two CPUs, as a compare-and-swap bounced between them shows it.
    #[inline]
    pub fn latency_ns(&self, from: usize, to: usize) -> f64 {
        self.system.latency_ns(from, to)
    }

    /// What the engine needs of it.
    #[doc(hidden)]
    pub fn system(&self) -> &System {
        &self.system
    }

    /// The CPUs that the first `count` threads get.
    #[doc(hidden)]
    pub fn first_cpus(&self, placement: Placement, count: usize) -> Vec<usize> {
        let mut cpus: Vec<usize> = placement.order(&self.system.topology);
        cpus.truncate(count);
        cpus
    }
}
