//! The instructions that run between one hook and the next, each summed up at first sight.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;
use sim_model::engine::Prices;
use sim_model::sampling::Mean;

use super::lines::Lines;
use super::progress::Passage;
use crate::ProgressPoint;
use crate::host::x86::{Image, Path, Paths};

const RECENT_BITS: u32 = 14;
/// No two calls end so close together.
const BYTES_PER_PLACE: usize = 4;

/// One call of a hook.
#[derive(Default)]
pub(crate) struct Site {
    /// Of the steps that end here.
    pub(crate) mean: Mean,
    /// Whether unseen code has ever run before the next hook. `None` until one has followed.
    pub(crate) leads_out: Cell<Option<bool>>,
}

pub(crate) struct Edge {
    /// The return addresses of the two hooks.
    pub(crate) ends: (u32, u32),
    pub(crate) from: &'static Site,
    pub(crate) to: &'static Site,
    pub(crate) path: Path,
    pub(crate) passage: Passage,
}

/// For each hook's return address, the time of a step that needs nothing but that time added, or 0.
/// Nearly every hook ends here, so it takes one read.
#[derive(Clone, Copy)]
pub(crate) struct Means(&'static [Cell<u32>]);

impl Means {
    #[inline(always)]
    pub(crate) fn get(self, place: u32) -> u32 {
        (self.0.get(place as usize / BYTES_PER_PLACE)).map_or(0, Cell::get)
    }

    #[inline(always)]
    pub(crate) fn update(self, place: u32, site: &Site) {
        if let Some(time) = self.0.get(place as usize / BYTES_PER_PLACE) {
            time.set(u32::from(site.leads_out.get() == Some(false)) * site.mean.time());
        }
    }
}

pub(crate) struct Edges {
    pub(crate) means: Means,
    recent: Box<[Cell<Option<&'static Edge>>; 1 << RECENT_BITS]>,
    all: RefCell<FxHashMap<(u32, u32), &'static Edge>>,
    sites: RefCell<FxHashMap<u32, &'static Site>>,
    paths: RefCell<Paths>,
    image: &'static Image,
    prices: Prices,
    progress_point: Option<ProgressPoint>,
}

impl Edges {
    pub(crate) fn new(
        image: &'static Image,
        prices: Prices,
        progress_point: Option<ProgressPoint>,
    ) -> Self {
        // A step that is taken by this table has no edge, and so could not count its units.
        let end: u64 = progress_point.as_ref().map_or(image.text().end, |_| 0);
        let times: &mut [u32] = vec![0; end as usize / BYTES_PER_PLACE].leak();
        Self {
            means: Means(Cell::from_mut(times).as_slice_of_cells()),
            recent: Box::new([const { Cell::new(None) }; _]),
            all: RefCell::default(),
            sites: RefCell::default(),
            paths: RefCell::new(Paths::new(image)),
            image,
            prices,
            progress_point,
        }
    }

    #[inline(always)]
    fn slot(&self, (from, to): (u32, u32)) -> &Cell<Option<&'static Edge>> {
        let hash: u32 = (from.rotate_left(13) ^ to).wrapping_mul(0x9E37_79B9);
        &self.recent[(hash >> (u32::BITS - RECENT_BITS)) as usize]
    }

    #[inline(always)]
    pub(crate) fn recent(&self, ends: (u32, u32)) -> Option<&'static Edge> {
        self.slot(ends).get().filter(|edge| edge.ends == ends)
    }

    pub(crate) fn find(&self, ends: (u32, u32), lines: &Lines) -> &'static Edge {
        let sum_up = || {
            let instructions = self.paths.borrow_mut().between(ends.0, ends.1);
            &*Box::leak(Box::new(Edge {
                ends,
                from: self.site(ends.0),
                to: self.site(ends.1),
                path: Path::of(&instructions, ends.1, self.image, &self.prices),
                passage: (self.progress_point.as_ref())
                    .map(|point| Passage::of(&instructions, point, self.image, lines))
                    .unwrap_or_default(),
            }))
        };
        let edge: &Edge = self.all.borrow_mut().entry(ends).or_insert_with(sum_up);
        self.slot(ends).set(Some(edge));
        edge
    }

    fn site(&self, place: u32) -> &'static Site {
        (self.sites.borrow_mut().entry(place)).or_insert_with(|| Box::leak(Box::default()))
    }
}
