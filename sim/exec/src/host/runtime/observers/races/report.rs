//! Gives a race or a use of freed memory its names and lines.

use sim_model::ordering::{self, Origin};

use super::Races;
use super::violation::{Earlier, RawViolation};
use crate::record::{Owner, Stack, Word};
use crate::{Action, Use, Violation, WeakLink};

impl Races {
    pub(crate) fn describe(&self, violation: &RawViolation) -> Violation {
        let place = |stack: Stack| self.process.parts_of(stack).place();
        let (memory, made, earlier): (String, Option<Stack>, Use) = match violation.earlier {
            Earlier::Race(race) => {
                let Word {
                    object,
                    offset,
                    made,
                } = self.memory.word_at(race.address);
                let memory: String = match (object.starts_with("heap"), offset) {
                    (true, Some(offset)) => format!("byte {offset} of a block on the heap"),
                    (_, Some(offset @ 1..)) if object.starts_with("static") => {
                        format!("byte {offset} of {object}")
                    }
                    _ => object.replace("stack of ", "a variable of "),
                };
                (
                    memory,
                    made,
                    self.process.use_of(race.origin, race.kind.into()),
                )
            }
            Earlier::Free { allocated, freed } => (
                "a block on the heap".to_owned(),
                allocated,
                self.process.use_of(freed, Action::Frees),
            ),
        };
        Violation {
            memory,
            made_at: made.map(place),
            earlier,
            later: self.process.use_of(violation.origin, violation.action),
            weak_link: self.weak_link(violation),
        }
    }

    fn weak_link(&self, violation: &RawViolation) -> Option<WeakLink> {
        let Earlier::Race(race) = violation.earlier else {
            return None;
        };
        // std's own relaxed counters are not meant to order anything.
        let is_in_std = |origin: Origin| {
            let mut calls = self.process.calls_of(origin.stack).into_iter();
            (calls.find(|call| call.owner != Owner::Core))
                .is_none_or(|call| call.owner == Owner::Std)
        };
        let links: Vec<ordering::WeakLink> = self
            .checker
            .borrow_mut()
            .weak_links(violation.origin.thread, &race);
        let link: ordering::WeakLink =
            (links.into_iter()).find(|it| !is_in_std(it.store) && !is_in_std(it.load))?;
        Some(WeakLink {
            store: self.process.use_of(link.store, Action::WritesAtomically),
            load: self.process.use_of(link.load, Action::ReadsAtomically),
            lacks_release: link.lacks_release,
            lacks_acquire: link.lacks_acquire,
        })
    }
}
