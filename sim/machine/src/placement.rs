//! Which CPU each thread gets.

use serde::{Deserialize, Serialize};
use sim_model::system::Topology;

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

impl Placement {
    #[doc(hidden)]
    pub fn describe(self) -> &'static str {
        match self {
            Self::Numbered => "CPUs are taken in the order of their numbers",
            Self::Compact => "Threads fill a core, then its cluster, then its socket",
            Self::Scatter => "Threads are spread over sockets, clusters and cores",
        }
    }

    /// Every CPU, in the order in which threads get them.
    pub(crate) fn order(self, topology: &Topology) -> Vec<usize> {
        let mut cpus: Vec<usize> = (0..topology.cpus()).collect();
        if self != Self::Numbered {
            cpus.sort_by_key(|&cpu| topology.place(cpu));
        }
        if self == Self::Scatter {
            // Each CPU's rank in its core, its core's in the cluster, its cluster's in the socket.
            let mut ranks: Vec<[usize; 3]> = vec![[0; 3]; cpus.len()];
            for pair in cpus.windows(2) {
                let [sibling, core, cluster]: [usize; 3] = ranks[pair[0]];
                ranks[pair[1]] = match topology.level(pair[0], pair[1]) {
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
