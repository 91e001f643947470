//! Gives call stacks their source lines, and threads their names.

use sim_model::Sources;
use sim_model::ordering::Origin;

use super::process::Process;
use crate::record::{self, Call, Frame, Owner, Stack, Symbols};
use crate::{Action, Place, ThreadName, Use};

/// A stack, cut at the user's innermost call. Each part has its innermost call first.
pub(super) struct Parts {
    pub(super) libraries: Vec<Call>,
    pub(super) user: Vec<Call>,
}

impl Process {
    pub(super) fn calls_of(&self, stack: Stack) -> Vec<Call> {
        let stacks = self.stacks.borrow();
        let calls = stacks
            .outwards(stack)
            .flat_map(|it| self.lines.of_call(stacks.last_frame(it).place));
        calls.copied().collect()
    }

    pub(super) fn sources_of(&self, stack: Stack) -> Sources {
        *(self.sources.borrow_mut().entry(stack))
            .or_insert_with(|| record::sources_of(&self.calls_of(stack)))
    }

    pub(super) fn symbols_of(&self, named: impl Iterator<Item = Stack>) -> Symbols {
        let (stacks, mut symbols) = (self.stacks.borrow(), Symbols::default());
        for stack in named.flat_map(|it| stacks.outwards(it)) {
            let frame: Frame = stacks.last_frame(stack);
            symbols.frames.insert(stack, frame);
            (symbols.places.entry(frame.place))
                .or_insert_with(|| self.lines.of_call(frame.place).to_vec());
        }
        symbols
    }

    /// Another package of the workspace counts as the user's if the program's own is not on the stack.
    pub(super) fn parts_of(&self, stack: Stack) -> Parts {
        let mut libraries: Vec<Call> = self.calls_of(stack);
        let first_of = |owner: Owner| libraries.iter().position(|call| call.owner == owner);
        let own: Option<usize> = first_of(Owner::User).or_else(|| first_of(Owner::Member));
        let user: Vec<Call> = libraries.split_off(own.unwrap_or(libraries.len()));
        Parts { libraries, user }
    }

    pub(super) fn use_of(&self, Origin { thread, stack }: Origin, action: Action) -> Use {
        Use {
            thread: self.name_of_thread(thread as usize),
            action,
            at: self.parts_of(stack).place(),
        }
    }

    pub(super) fn name_of_thread(&self, number: usize) -> ThreadName {
        let name: Option<String> = self.thread_names.borrow()[number].clone();
        ThreadName {
            number,
            name: name.or_else(|| (number == 0).then(|| "main".to_owned())),
        }
    }
}

impl Parts {
    /// The user's line, and the innermost one in a dependency. A line in std is given only if there is no other.
    pub(super) fn place(&self) -> Place {
        let library: Option<&Call> =
            (self.libraries.iter()).min_by_key(|call| call.owner.max(Owner::Dependency));
        let name = |call: &Call| call.source.to_string();
        match self.user.first() {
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

    /// The same, but in the library that the user has called, and not in one that this calls.
    pub(super) fn entry(mut self) -> Place {
        let package = |call: &Call| call.source.package();
        if let Some(&entry) = self.libraries.iter().rfind(|call| call.owner < Owner::Std) {
            self.libraries
                .retain(|call| package(call) == package(&entry));
        }
        self.place()
    }
}
