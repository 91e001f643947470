//! Books a whole program's transfers to its statics, allocations and source lines.

use rustc_hash::FxHashMap;

use super::breakdown::Breakdown;
use super::ledger::{Ledger, Touch};
use super::names::{Field, Label, Names, Role};
use crate::model::engine::Time;
use crate::model::engine::observer::{Access, Happening, Observer};
use crate::model::mesi::{Caches, Service, State};
use crate::source::program::{object_at, sources_of};

pub(crate) struct ProgramWatcher {
    ledger: Ledger,
    /// Transfers by supplier and receiver.
    pub(crate) traffic: FxHashMap<(usize, usize), u64>,
}

fn ledger() -> Ledger {
    Ledger::new(Names::by_function(|address| {
        let (name, offset): (&'static str, Option<u64>) = object_at(address as usize);
        Label {
            role: Role::Object(name),
            field: offset.map_or(Field::Unnamed, Field::Offset),
        }
    }))
}

impl ProgramWatcher {
    pub(crate) fn new() -> Self {
        Self {
            ledger: ledger(),
            traffic: FxHashMap::default(),
        }
    }

    pub(crate) fn take_breakdown(&mut self) -> Breakdown {
        std::mem::replace(&mut self.ledger, ledger()).finish(None)
    }
}

impl Observer for ProgramWatcher {
    fn observe(&mut self, core: usize, _: Time, happening: Happening, caches: &Caches) {
        let touch_of = |access: Access| Touch::of(core, access);
        match happening {
            Happening::Served {
                access,
                effect,
                supplier,
                ..
            } if effect.service == Service::Transfer => {
                let (source, within) = sources_of(access.origin);
                self.ledger.transfer(
                    Touch {
                        source,
                        within,
                        ..touch_of(access)
                    },
                    true,
                );
                if let Some(supplier) = supplier {
                    *self.traffic.entry((supplier, core)).or_default() += 1;
                }
            }
            // A load from the core's own store buffer does not reach the caches.
            Happening::Access { access, .. }
                if caches.state(access.cache as usize, access.line as u64) != State::Invalid =>
            {
                self.ledger.touch(touch_of(access));
            }
            _ => {}
        }
    }
}
