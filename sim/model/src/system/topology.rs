//! Where each CPU is, and how far it is from the others.

/// The core, cluster and socket of a CPU, each numbered across the whole machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub socket: usize,
    pub cluster: usize,
    pub core: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Topology(pub Vec<Place>);

#[derive(Clone, Debug, PartialEq)]
pub enum Latencies {
    /// Within a core, within a cluster, within a socket, and between sockets.
    Levels([f64; 4]),
    /// The strict lower triangle.
    Matrix(Vec<Vec<f64>>),
}

impl Latencies {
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
    pub fn regular(sockets: usize, clusters: &[usize], threads_per_core: usize) -> Self {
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

    pub fn cpus(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn place(&self, cpu: usize) -> Place {
        self.0[cpu]
    }

    /// How many sockets, clusters and cores there are.
    pub fn counts(&self) -> [usize; 3] {
        let count = |part: fn(&Place) -> usize| self.0.iter().map(part).max().unwrap_or(0) + 1;
        [
            count(|place| place.socket),
            count(|place| place.cluster),
            count(|place| place.core),
        ]
    }

    /// The index into [`Latencies::Levels`] for two CPUs.
    #[inline]
    pub fn level(&self, from: usize, to: usize) -> usize {
        let (from, to): (Place, Place) = (self.0[from], self.0[to]);
        usize::from(from.core != to.core)
            + usize::from(from.cluster != to.cluster)
            + usize::from(from.socket != to.socket)
    }
}
