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
pub(crate) struct Topology(Vec<Place>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Latencies {
    /// Within a core, within a cluster, within a socket, and between sockets.
    Levels([f64; 4]),
    /// The strict lower triangle.
    Matrix(Vec<Vec<f64>>),
}

impl Latencies {
    pub(crate) fn matrix(rows: Vec<Vec<f64>>) -> Result<Self, InvalidMachine> {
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
        Ok(Self::Matrix(rows))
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

    /// Finds the levels at the jumps in latency. Latency cannot tell a socket from a chiplet, so
    /// the outermost groups count as sockets if they have more cores than chiplets do.
    pub(crate) fn infer(latencies: &Latencies) -> Self {
        const JUMP: f64 = 1.6;
        const SLOWEST_SIBLING_NS: f64 = 14.0;
        const MOST_SIBLINGS: usize = 4;
        const LARGEST_CHIPLET: usize = 8;
        let Latencies::Matrix(rows) = latencies else {
            unreachable!("levels come with their topology");
        };
        let links: Vec<(f64, usize, usize)> = spanning_tree(rows);
        let mut cuts: Vec<f64> = (links.windows(2))
            .filter(|pair| pair[1].0 >= pair[0].0 * JUMP)
            .map(|pair| pair[0].0)
            .collect();
        let groups = |cut: f64| group(rows.len(), links.iter().filter(|link| link.0 <= cut));
        let count = |groups: &[usize]| groups.iter().max().map_or(0, |last| last + 1);

        let mut cores: Vec<usize> = groups(SLOWEST_SIBLING_NS);
        if rows.len() > MOST_SIBLINGS * count(&cores) {
            cores = groups(0.0);
        } else {
            cuts.retain(|&cut| cut > SLOWEST_SIBLING_NS);
        }
        let is_socket = |cut: &mut f64| count(&cores) > LARGEST_CHIPLET * count(&groups(*cut));
        let sockets: Vec<usize> = groups(cuts.pop_if(is_socket).unwrap_or(f64::INFINITY));
        let clusters: Vec<usize> = cuts
            .first()
            .map_or_else(|| sockets.clone(), |&cut| groups(cut));
        let place = |cpu: usize| Place {
            socket: sockets[cpu],
            cluster: clusters[cpu],
            core: cores[cpu],
        };
        Self((0..rows.len()).map(place).collect())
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

/// The shortest links that join all CPUs, shortest first, by Prim's algorithm.
fn spanning_tree(rows: &[Vec<f64>]) -> Vec<(f64, usize, usize)> {
    let mut outside: Vec<(f64, usize, usize)> =
        (1..rows.len()).map(|cpu| (rows[cpu][0], cpu, 0)).collect();
    let mut links: Vec<(f64, usize, usize)> = Vec::new();
    while let Some(nearest) =
        (0..outside.len()).min_by(|&a, &b| outside[a].0.total_cmp(&outside[b].0))
    {
        let link: (f64, usize, usize) = outside.swap_remove(nearest);
        for other in &mut outside {
            let latency: f64 = rows[other.1.max(link.1)][other.1.min(link.1)];
            if latency < other.0 {
                *other = (latency, other.1, link.1);
            }
        }
        links.push(link);
    }
    links.sort_by(|a, b| a.0.total_cmp(&b.0));
    links
}

/// Numbers the groups of CPUs that `links` join, in the order of their first CPUs.
fn group<'a>(cpus: usize, links: impl Iterator<Item = &'a (f64, usize, usize)>) -> Vec<usize> {
    let mut firsts: Vec<usize> = (0..cpus).collect();
    for &(_, a, b) in links {
        let (kept, merged): (usize, usize) = (firsts[a].min(firsts[b]), firsts[a].max(firsts[b]));
        firsts
            .iter_mut()
            .filter(|first| **first == merged)
            .for_each(|first| *first = kept);
    }
    let leaders: Vec<usize> = (0..cpus).filter(|&cpu| firsts[cpu] == cpu).collect();
    firsts
        .iter()
        .map(|first| leaders.partition_point(|leader| leader < first))
        .collect()
}
