//! The topology that a latency matrix suggests.

use std::collections::HashMap;

use sim_model::system::{Place, Topology};

use crate::InvalidMachine;

/// A rise in latency that marks a level.
const JUMP: f64 = 1.6;

/// A rise in latency that may mark the edge of a socket.
const GAP: f64 = 1.4;

/// A latency, and the two CPUs that it is between.
type Link = (f64, usize, usize);

struct Matrix<'a> {
    rows: &'a [Vec<f64>],
    /// See [`spanning_tree`].
    links: Vec<Link>,
    /// Each CPU's core.
    cores: Vec<usize>,
    /// Each core's first CPU.
    firsts: Vec<usize>,
}

/// Finds cores and clusters at the jumps in latency. Without a count of `sockets` it guesses one,
/// since latency cannot always tell a socket from a chiplet.
pub(crate) fn infer(rows: &[Vec<f64>], sockets: Option<usize>) -> Result<Topology, InvalidMachine> {
    let matrix: Matrix<'_> = Matrix::new(rows);
    let (cores, count): (usize, usize) = (
        matrix.firsts.len(),
        sockets.unwrap_or_else(|| matrix.possible_sockets()[0]),
    );
    if count == 0 || !cores.is_multiple_of(count) {
        return Err(InvalidMachine::new(format!(
            "sockets is {count}, but must divide the matrix's {cores} cores"
        )));
    }
    let (sockets, near): (Vec<usize>, Vec<usize>) = (matrix.split(count), matrix.clusters());
    let mut clusters: HashMap<(usize, usize), usize> = HashMap::new();
    let place = |(cpu, &core): (usize, &usize)| {
        let key: (usize, usize) = (sockets[core], near[cpu]);
        let next: usize = clusters.len();
        Place {
            socket: sockets[core],
            cluster: *clusters.entry(key).or_insert(next),
            core,
        }
    };
    Ok(Topology(
        matrix.cores.iter().enumerate().map(place).collect(),
    ))
}

/// The counts of sockets that the latencies allow, the likeliest first.
pub(crate) fn possible_sockets(rows: &[Vec<f64>]) -> Vec<usize> {
    Matrix::new(rows).possible_sockets()
}

impl<'a> Matrix<'a> {
    fn new(rows: &'a [Vec<f64>]) -> Self {
        // Siblings are this close and this few. Cores that share a cache can be nearly as close.
        const SIBLINGS: [(f64, usize); 2] = [(14.0, 4), (20.0, 2)];
        let links: Vec<Link> = spanning_tree(rows);
        let siblings = |(ns, most): (f64, usize)| {
            let cores: Vec<usize> = group(rows.len(), links.iter().filter(|link| link.0 <= ns));
            let sizes =
                || (0..rows.len()).map(|core| cores.iter().filter(|&&it| it == core).count());
            // A pair at 20 ns counts only beside others that are farther.
            let has_others: bool = ns == SIBLINGS[0].0 || rows.len() > most;
            (has_others && (2..=most).contains(&sizes().max()?)).then_some(cores.clone())
        };
        let cores: Vec<usize> = SIBLINGS.into_iter().find_map(siblings).unwrap_or_else(|| {
            // No one limit parts siblings from neighbours, so pair the nearest first.
            let mut is_paired: Vec<bool> = vec![false; rows.len()];
            let mut pairs: Vec<&Link> = Vec::new();
            for link @ &(ns, a, b) in &links {
                if ns <= SIBLINGS[0].0 && !is_paired[a] && !is_paired[b] {
                    (is_paired[a], is_paired[b]) = (true, true);
                    pairs.push(link);
                }
            }
            let is_regular: bool = 2 * pairs.len() == rows.len();
            group(rows.len(), pairs.into_iter().filter(|_| is_regular))
        });
        let firsts = (0..).map_while(|core| cores.iter().position(|&it| it == core));
        Self {
            rows,
            links,
            firsts: firsts.collect(),
            cores,
        }
    }

    fn between_cores(&self, a: usize, b: usize) -> f64 {
        let (a, b): (usize, usize) = (self.firsts[a], self.firsts[b]);
        if a == b {
            0.0
        } else {
            self.rows[a.max(b)][a.min(b)]
        }
    }

    /// Each CPU's group at the first jump above the cores.
    fn clusters(&self) -> Vec<usize> {
        let mut latencies: Vec<f64> = Vec::new();
        for &(ns, a, b) in &self.links {
            latencies.extend((self.cores[a] != self.cores[b]).then_some(ns));
        }
        let is_jump = |pair: &&[f64]| pair[1] >= pair[0] * JUMP;
        let jump: Option<&[f64]> = latencies.windows(2).find(is_jump);
        let cut: f64 = jump.map_or(f64::INFINITY, |pair| pair[0]);
        group(
            self.rows.len(),
            self.links.iter().filter(|link| link.0 <= cut),
        )
    }

    /// The core that is nearest to the rest, and its latencies in order. A line may travel by way of
    /// its home socket, so the cores of another can seem as far from each other as from that one.
    fn view(&self) -> (usize, Vec<f64>) {
        let cores: usize = self.firsts.len();
        let from = |core: usize| (0..cores).map(move |other| self.between_cores(core, other));
        let totals: Vec<f64> = (0..cores).map(|core| from(core).sum()).collect();
        let centre: usize = (0..cores)
            .min_by(|&a, &b| totals[a].total_cmp(&totals[b]))
            .unwrap_or(0);
        let mut view: Vec<f64> = from(centre).collect();
        view.sort_by(f64::total_cmp);
        (centre, view)
    }

    /// Looks for a gap after a half, a quarter or an eighth of the cores, and asks whether the group
    /// before it is a socket, or a chiplet or a cluster.
    fn possible_sockets(&self) -> Vec<usize> {
        /// The most cores that a cluster commonly has, and a chiplet.
        const CLUSTER: usize = 4;
        const CHIPLET: usize = 8;
        /// A chiplet's cores are usually closer than this, and those on a ring or mesh farther.
        const RING_NS: f64 = 30.0;
        /// Sockets are seldom closer than this.
        const SOCKET_NS: f64 = 90.0;
        /// Where dies are this far apart, another socket may be no farther, and leave no gap.
        const FAR_NS: f64 = 150.0;
        let (cores, view): (usize, Vec<f64>) = (self.firsts.len(), self.view().1);
        let has_siblings: bool = cores < self.rows.len();
        let (mut guess, mut possible): (usize, Vec<usize>) = (1, vec![1]);
        for sockets in [2, 4, 8].into_iter().filter(|&it| cores.is_multiple_of(it)) {
            let size: usize = cores / sockets;
            let (within, farthest, across): (f64, f64, f64) =
                (view[size / 2], view[size - 1], view[size]);
            let (has_gap, is_half): (bool, bool) = (across >= GAP * farthest, sockets == 2);
            let may_be: bool = match has_gap {
                true => {
                    size > CHIPLET
                        || (size >= CLUSTER && within >= RING_NS)
                        || across >= if is_half { SOCKET_NS } else { FAR_NS }
                }
                false => is_half && across >= FAR_NS,
            };
            possible.extend(may_be.then_some(sockets));
            let is_apart: bool = has_gap && within >= RING_NS && across >= SOCKET_NS;
            let is_like_a_ring: bool = has_siblings && size > CLUSTER && farthest < 2.0 * view[1];
            // Eight small groups are far more often chiplets.
            if (is_apart && (size > CHIPLET || (is_like_a_ring && sockets < 8)))
                || (has_gap && is_half && across >= 2.0 * FAR_NS)
            {
                guess = sockets;
            }
            // Packages of two large dies exist, but their cores have no siblings.
            if is_apart && is_half && size > CHIPLET && has_siblings {
                possible.retain(|&it| it != 1);
            }
        }
        possible.sort_by_key(|&it| it != guess);
        possible
    }

    /// Each core's socket. A socket is the first core that is left, and those nearest to it, but one
    /// that stands out in the [`view`](Self::view) is taken before the rest.
    fn split(&self, sockets: usize) -> Vec<usize> {
        let (centre, view): (usize, Vec<f64>) = self.view();
        let size: usize = view.len() / sockets;
        let has_gap: bool = view.get(size).is_some_and(|&it| it >= GAP * view[size - 1]);
        let mut start: Option<usize> = has_gap.then_some(centre);
        let mut left: Vec<usize> = (0..view.len()).collect();
        let mut groups: Vec<Vec<usize>> = Vec::new();
        while let Some(first) = start.take().or_else(|| left.iter().copied().min()) {
            let distance = |core: &usize| self.between_cores(first, *core);
            left.sort_by(|a, b| distance(a).total_cmp(&distance(b)).then(a.cmp(b)));
            groups.push(left.drain(..size).collect());
        }
        groups.sort_by_key(|group| group.iter().copied().min());
        let mut result: Vec<usize> = vec![0; view.len()];
        for (socket, group) in groups.iter().enumerate() {
            group.iter().for_each(|&core| result[core] = socket);
        }
        result
    }
}

/// The shortest links that join all CPUs, shortest first, by Prim's algorithm.
fn spanning_tree(rows: &[Vec<f64>]) -> Vec<Link> {
    let mut outside: Vec<Link> = (1..rows.len()).map(|cpu| (rows[cpu][0], cpu, 0)).collect();
    let mut links: Vec<Link> = Vec::new();
    while let Some(nearest) =
        (0..outside.len()).min_by(|&a, &b| outside[a].0.total_cmp(&outside[b].0))
    {
        let link: Link = outside.swap_remove(nearest);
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
fn group<'a>(cpus: usize, links: impl Iterator<Item = &'a Link>) -> Vec<usize> {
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
