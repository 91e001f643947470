//! The functions of a [`Lookup`](crate::Lookup).

use std::rc::Rc;

use sim_model::Source;
use sim_model::engine::observer::Origin;

use super::blocks::is_arena;
use super::state::{Object, Runtime, Thread};

/// A thread's thread-locals lie below its pointer, and no farther than this in most programs.
const THREAD_LOCAL_BYTES: usize = 64 * 1024;

pub(crate) fn sources_of(origin: Origin) -> (Option<Source>, Option<Source>) {
    let (runtime, Origin::Program(place, caller)) = (Runtime::get(), origin) else {
        return (None, None);
    };
    let innermost: Option<Source> = runtime.lines.of_call(place).innermost;
    let source: Option<Source> = runtime.lines.of_call(caller).own.or(innermost);
    (
        source,
        innermost.filter(|&innermost| Some(innermost) != source),
    )
}

pub(crate) fn object_at(address: usize) -> (&'static str, Option<u64>) {
    let runtime: &Runtime = Runtime::get();
    let named =
        |object: Object, start: usize| (runtime.name_of(object), Some((address - start) as u64));
    if let Some((start, origin)) = runtime.heap.borrow().find(address) {
        return named(Object::Heap(sources_of(origin).0), start);
    }
    if let Some(symbol) = runtime
        .image
        .static_at(address.wrapping_sub(runtime.base) as u64)
    {
        return named(
            Object::Static(symbol.extent.start),
            runtime.base + symbol.extent.start as usize,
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
            return named(Object::Frame(frame.callee), frame.stack_pointer);
        } else if thread.pointer.wrapping_sub(address) < THREAD_LOCAL_BYTES {
            return ("thread-locals", None);
        }
    }
    match is_arena(address) {
        true => ("the lock of one of malloc's arenas", None),
        false => ("other memory", None),
    }
}

impl Runtime {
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
