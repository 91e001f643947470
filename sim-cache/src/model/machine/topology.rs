//! Where each CPU is, and how far it is from the others.

use super::parameters::LONGEST_NS;
use super::{InvalidMachine, Placement};

/// The most CPUs that a machine can have.
pub(crate) const MAX_CPUS: usize = 4096;

/// The core, cluster and socket of a CPU, each numbered across the whole machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub(crate) socket: usize,
    pub(crate) cluster: usize,
    pub(crate) core: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Topology(pub(super) Vec<Place>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Latencies {
    /// Within a core, within a cluster, within a socket, and between sockets.
    Levels([f64; 4]),
    /// The strict lower triangle.
    Matrix(Vec<Vec<f64>>),
}

impl Latencies {
    pub(crate) fn check_matrix(rows: &[Vec<f64>]) -> Result<(), InvalidMachine> {
        let fault = |cause: String| Err(InvalidMachine::new(cause));
        if !(1..=MAX_CPUS).contains(&rows.len()) {
            let count: usize = rows.len();
            return fault(format!(
                "the matrix has {count} rows, but must have 1 to {MAX_CPUS}"
            ));
        }
        for (cpu, row) in rows.iter().enumerate() {
            if row.len() != cpu {
                let count: usize = row.len();
                return fault(format!(
                    "CPU {cpu}'s row has {count} latencies, but must have {cpu}"
                ));
            }
            for (other, &latency) in row.iter().enumerate() {
                if let Some(cause) = Self::fault(latency) {
                    return fault(format!(
                        "the latency between CPUs {cpu} and {other} {cause}"
                    ));
                }
            }
        }
        Ok(())
    }

    pub(crate) fn fault(latency: f64) -> Option<String> {
        let allowed: bool = latency > 0.0 && latency <= LONGEST_NS;
        (!allowed).then(|| format!("is {latency}, but must be above 0 and at most {LONGEST_NS} ns"))
    }

    #[inline]
    pub(super) fn between(&self, topology: &Topology, from: usize, to: usize) -> f64 {
        match self {
            _ if from == to => 0.0,
            Self::Matrix(rows) => rows[from.max(to)][from.min(to)],
            Self::Levels(levels) => levels[topology.level(from, to)],
        }
    }
}

impl Topology {
    /// `clusters` gives the cores in each cluster of one socket. As on Linux, every core's first
    /// CPU is numbered before any core's second.
    pub(crate) fn regular(sockets: usize, clusters: &[usize], threads_per_core: usize) -> Self {
        let cores = (0..sockets * clusters.len())
            .flat_map(|cluster| std::iter::repeat_n(cluster, clusters[cluster % clusters.len()]))
            .enumerate()
            .map(|(core, cluster)| Place {
                socket: cluster / clusters.len(),
                cluster,
                core,
            });
        Self(cores.collect::<Vec<Place>>().repeat(threads_per_core))
    }

    pub(crate) fn cpus(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(crate) fn place(&self, cpu: usize) -> Place {
        self.0[cpu]
    }

    /// How many sockets, clusters and cores there are.
    pub(crate) fn counts(&self) -> [usize; 3] {
        let count = |part: fn(&Place) -> usize| self.0.iter().map(part).max().unwrap_or(0) + 1;
        [
            count(|place| place.socket),
            count(|place| place.cluster),
            count(|place| place.core),
        ]
    }

    /// The index into [`Latencies::Levels`] for two CPUs.
    #[inline]
    fn level(&self, from: usize, to: usize) -> usize {
        let (from, to): (Place, Place) = (self.0[from], self.0[to]);
        usize::from(from.core != to.core)
            + usize::from(from.cluster != to.cluster)
            + usize::from(from.socket != to.socket)
    }

    /// Every CPU, in the order in which threads get them.
    pub(crate) fn order(&self, placement: Placement) -> Vec<usize> {
        let mut cpus: Vec<usize> = (0..self.cpus()).collect();
        if placement != Placement::Numbered {
            cpus.sort_by_key(|&cpu| self.0[cpu]);
        }
        if placement == Placement::Scatter {
            // Each CPU's rank in its core, its core's in the cluster, its cluster's in the socket.
            let mut ranks: Vec<[usize; 3]> = vec![[0; 3]; cpus.len()];
            for pair in cpus.windows(2) {
                let [sibling, core, cluster]: [usize; 3] = ranks[pair[0]];
                ranks[pair[1]] = match self.level(pair[0], pair[1]) {
                    0 => [sibling + 1, core, cluster],
                    1 => [0, core + 1, cluster],
                    2 => [0, 0, cluster + 1],
                    _ => [0; 3],
                };
            }
            cpus.sort_by_key(|&cpu| ranks[cpu]);
        }
        cpus
    }
}
