//! Each cluster's last-level cache, and the socket that each page is in.
//!
//! A cache takes the lines that its CPUs evict, and drops the oldest. So a line is there until as many
//! others have come in as the cache holds, and it needs no more than the count at which it came.

/// That of a line which the cache has never had, or which another cluster has written since.
const NEVER: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Presence {
    Present,
    /// It would be there if the others in the cluster had brought in nothing.
    CrowdedOut,
    Absent,
}

/// For each of a page's lines, a cluster's count of insertions when it came in.
struct Stamps {
    cluster: usize,
    counts: Box<[u32]>,
}

#[derive(Default)]
struct Page {
    node: usize,
    stamps: Vec<Stamps>,
}

pub(super) struct LastLevel {
    pub(super) page_bits: u32,
    pages: Vec<Page>,
    /// For each cluster, in lines.
    capacities: Vec<u64>,
    insertions: Vec<u32>,
}

impl LastLevel {
    pub(super) fn new(capacities: Vec<u64>) -> Self {
        Self {
            page_bits: 0,
            pages: Vec::new(),
            insertions: vec![NEVER; capacities.len()],
            capacities,
        }
    }

    pub(super) fn set_node(&mut self, line: usize, node: usize) {
        let page: usize = line >> self.page_bits;
        if self.pages.len() <= page {
            self.pages.resize_with(page + 1, Page::default);
        }
        self.pages[page].node = node;
    }

    #[inline]
    pub(super) fn node_of(&self, line: usize) -> usize {
        self.pages[line >> self.page_bits].node
    }

    /// Each of the `sharers` is taken to bring in as many lines as the others.
    #[inline]
    pub(super) fn look_up(&self, cluster: usize, line: usize, sharers: u32) -> Presence {
        let mut stamps = self.pages[line >> self.page_bits].stamps.iter();
        let stamp: u32 = (stamps.find(|it| it.cluster == cluster))
            .map_or(NEVER, |it| it.counts[line & ((1 << self.page_bits) - 1)]);
        match u64::from(self.insertions[cluster].wrapping_sub(stamp)) {
            _ if stamp == NEVER => Presence::Absent,
            age if age < self.capacities[cluster] => Presence::Present,
            age if age < self.capacities[cluster] * u64::from(sharers) => Presence::CrowdedOut,
            _ => Presence::Absent,
        }
    }

    /// Returns whether it was not there already.
    #[inline]
    pub(super) fn insert(&mut self, cluster: usize, line: usize, is_modified: bool) -> bool {
        let lines: usize = 1 << self.page_bits;
        let stamps: &mut Vec<Stamps> = &mut self.pages[line >> self.page_bits].stamps;
        if is_modified {
            let others = stamps.iter_mut().filter(|it| it.cluster != cluster);
            others.for_each(|it| it.counts[line & (lines - 1)] = NEVER);
        }
        let own: usize =
            (stamps.iter().position(|it| it.cluster == cluster)).unwrap_or_else(|| {
                let counts: Box<[u32]> = vec![NEVER; lines].into();
                stamps.reserve_exact(1);
                stamps.push(Stamps { cluster, counts });
                stamps.len() - 1
            });
        let (stamp, insertions): (&mut u32, &mut u32) = (
            &mut stamps[own].counts[line & (lines - 1)],
            &mut self.insertions[cluster],
        );
        let is_new: bool = *stamp == NEVER
            || u64::from(insertions.wrapping_sub(*stamp)) >= self.capacities[cluster];
        if is_new {
            *insertions = insertions.wrapping_add(1);
            *stamp = *insertions;
        }
        is_new
    }
}
