//! What is read from a program's file. A place in its code is an offset from where it is loaded.

mod image;
mod lines;
mod paths;
mod timing;

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

pub(super) use image::{Image, is_instrumented};
pub(super) use lines::Lines;
use paths::Paths;
pub(super) use timing::{ARGUMENT, Edge, LOADED, RESULT, STORED};

use sim_model::engine::Prices;

const RECENT_BITS: u32 = 14;

/// The instructions that run between one hook and the next, each summed up at first sight.
pub(super) struct Edges {
    recent: Box<[Cell<Option<&'static Edge>>; 1 << RECENT_BITS]>,
    all: RefCell<FxHashMap<(u32, u32), &'static Edge>>,
    paths: RefCell<Paths>,
    prices: Prices,
}

impl Edges {
    pub(super) fn new(image: &'static Image, prices: Prices) -> Self {
        Self {
            recent: Box::new([const { Cell::new(None) }; _]),
            all: RefCell::default(),
            paths: RefCell::new(Paths::new(image)),
            prices,
        }
    }

    #[inline(always)]
    fn slot(&self, (from, to): (u32, u32)) -> &Cell<Option<&'static Edge>> {
        let hash: u32 = (from.rotate_left(13) ^ to).wrapping_mul(0x9E37_79B9);
        &self.recent[(hash >> (u32::BITS - RECENT_BITS)) as usize]
    }

    /// `ends` are the return addresses of two hooks.
    #[inline(always)]
    pub(super) fn recent(&self, ends: (u32, u32)) -> Option<&'static Edge> {
        self.slot(ends).get().filter(|edge| edge.ends == ends)
    }

    pub(super) fn find(&self, ends: (u32, u32)) -> &'static Edge {
        let sum_up = || {
            &*Box::leak(Box::new(Edge::of(
                ends,
                &self.paths.borrow_mut().between(ends),
                &self.prices,
            )))
        };
        let edge: &Edge = self.all.borrow_mut().entry(ends).or_insert_with(sum_up);
        self.slot(ends).set(Some(edge));
        edge
    }
}
