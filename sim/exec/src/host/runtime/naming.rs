//! The functions of a [`Lookup`](crate::Lookup).

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;
use sim_model::engine::observer::Origin;
use sim_model::{Source, Sources};

use super::blocks::is_arena;
use super::state::{Object, Runtime, Thread};
use crate::profile::{ARENA, Call, Owner, Stack, Word};
use crate::{Lookup, Place, ThreadName};

/// A thread's thread-locals lie below its pointer, and no farther than this in most programs.
const THREAD_LOCAL_BYTES: usize = 64 * 1024;
/// Of those that initialise a variable, without AVX.
const WIDEST_STORE: usize = 16;

pub(super) const LOOKUP: Lookup = Lookup {
    object_at,
    calls_of,
    routine_of,
    sources_of,
};

fn calls_of(stack: Stack) -> Vec<Call> {
    let runtime: &Runtime = Runtime::get();
    let stacks = runtime.stacks.borrow();
    let calls = stacks
        .outwards(stack)
        .flat_map(|it| runtime.lines.of_call(it.1));
    calls.copied().collect()
}

pub(super) fn routine_of(stack: Stack, started_at: Stack) -> u64 {
    let calls: Vec<Call> = calls_of(stack);
    let nearest: Option<Owner> = calls.iter().map(|call| call.owner.max(Owner::Member)).min();
    let mut calls = calls.iter().filter(|call| Some(call.owner) <= nearest);
    let function: Option<(&str, &str)> = calls.next().map(|it| (it.source.file, it.function));
    let callers: Vec<Source> = calls.map(|call| call.source).collect();
    FxBuildHasher.hash_one((function, callers, sources_of(Origin::Program(started_at))))
}

pub(super) fn sources_of(origin: Origin) -> Sources {
    let (runtime, Origin::Program(stack)) = (Runtime::get(), origin) else {
        return (None, None);
    };
    let look_up = || {
        let calls: Vec<Call> = calls_of(stack);
        let own: Option<usize> = calls.iter().position(|call| call.owner <= Owner::Member);
        let inside = calls[..own.unwrap_or(calls.len())].iter();
        let library: Option<&Call> = inside
            .filter(|it| it.owner != Owner::Core)
            .min_by_key(|it| it.owner);
        match (own, library.map(|call| call.source)) {
            (Some(own), library) => (Some(calls[own].source), library),
            (None, library) => (library, None),
        }
    };
    *runtime
        .sources
        .borrow_mut()
        .entry(stack)
        .or_insert_with(look_up)
}

/// The calls within libraries, and then those from the user's innermost on. Another package of the
/// workspace counts as the user's if the program's own is not on the stack.
pub(super) fn calls_around_user(stack: Stack) -> (Vec<Call>, Vec<Call>) {
    let mut calls: Vec<Call> = calls_of(stack);
    let first_of = |owner: Owner| calls.iter().position(|call| call.owner == owner);
    let own: Option<usize> = first_of(Owner::User).or_else(|| first_of(Owner::Member));
    let outer: Vec<Call> = calls.split_off(own.unwrap_or(calls.len()));
    (calls, outer)
}

/// The user's line, and the innermost one in a dependency.
pub(super) fn place_of(stack: Stack) -> Place {
    let (inner, outer): (Vec<Call>, Vec<Call>) = calls_around_user(stack);
    place_between(&inner, &outer)
}

/// The same, but in the library that the user has called, and not in one that this calls.
pub(super) fn entry_of(stack: Stack) -> Place {
    let (mut inner, outer): (Vec<Call>, Vec<Call>) = calls_around_user(stack);
    let package = |call: &Call| call.source.short_file().split('/').next();
    if let Some(&entry) = inner.iter().rfind(|call| call.owner < Owner::Std) {
        inner.retain(|call| package(call) == package(&entry));
    }
    place_between(&inner, &outer)
}

/// A line in std is given only if there is no other.
fn place_between(inner: &[Call], outer: &[Call]) -> Place {
    let library: Option<&Call> = inner
        .iter()
        .min_by_key(|call| call.owner.max(Owner::Dependency));
    let name = |call: &Call| call.source.to_string();
    match outer.first() {
        None => Place {
            source: library.map(name),
            within: None,
        },
        own => Place {
            source: own.map(name),
            within: library.filter(|call| call.owner < Owner::Std).map(name),
        },
    }
}

fn object_at(address: usize) -> (&'static str, Option<u64>) {
    let Word { object, offset, .. } = word_at(address);
    (object, offset)
}

pub(super) fn word_at(address: usize) -> Word {
    let runtime: &Runtime = Runtime::get();
    let named = |object: Object, start: usize, made: Option<Stack>| Word {
        object: runtime.name_of(object),
        offset: Some((address - start) as u64),
        made,
    };
    let unnamed = |object: &'static str| Word {
        object,
        offset: None,
        made: None,
    };
    if let Some((start, stack)) = runtime.heap.borrow().find(address) {
        return named(
            Object::Heap(sources_of(Origin::Program(stack)).0),
            start,
            Some(stack),
        );
    }
    if let Some(symbol) = runtime
        .image
        .static_at(address.wrapping_sub(runtime.base) as u64)
    {
        return named(
            Object::Static(symbol.extent.start),
            runtime.base + symbol.extent.start as usize,
            None,
        );
    }
    for thread in runtime
        .threads
        .borrow()
        .iter()
        .flatten()
        .map(Rc::<Thread>::as_ref)
    {
        if thread.stack().contains(&address)
            && let Some(frame) = thread
                .frames
                .borrow()
                .iter()
                .find(|frame| frame.stack_pointer <= address)
        {
            let initialisers = runtime.initialisers.borrow();
            let made = initialisers
                .range(address - (WIDEST_STORE - 1)..=address)
                .next_back();
            return named(
                Object::Frame(frame.callee),
                frame.stack_pointer,
                made.map(|it| *it.1),
            );
        } else if thread.pointer.wrapping_sub(address) < THREAD_LOCAL_BYTES {
            return unnamed("thread-locals");
        }
    }
    unnamed(match is_arena(address) {
        true => ARENA,
        false => "other memory",
    })
}

impl Runtime {
    pub(super) fn name_of_thread(&self, number: usize) -> ThreadName {
        let name: Option<String> = self.profile.borrow().threads[number].name.clone();
        ThreadName {
            number,
            name: name.or_else(|| (number == 0).then(|| "main".to_owned())),
        }
    }

    fn name_of(&self, object: Object) -> &'static str {
        let compose = || match object {
            Object::Static(start) => format!(
                "static {}",
                self.image
                    .static_at(start)
                    .map(|it| it.name())
                    .unwrap_or_default()
            ),
            Object::Heap(Some(source)) => format!("heap, allocated at {source}"),
            Object::Heap(None) => "heap".to_owned(),
            Object::Frame(place) => {
                format!(
                    "stack of {}",
                    self.image
                        .function_at(place.into())
                        .map(|it| it.name())
                        .unwrap_or_default()
                )
            }
        };
        self.names
            .borrow_mut()
            .entry(object)
            .or_insert_with(|| self.lines.intern(&compose()))
    }
}
