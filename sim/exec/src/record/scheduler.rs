//! Knows a scheduler of tasks by how it is used: it is a dependency that starts threads, and calls others' code.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::symbols::{Call, Owner};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Scheduler {
    /// The dependencies that call it. Their code is part of the tasks, as the user's is.
    clients: BTreeSet<String>,
    /// Those of its files that run tasks. Its others, such as those of its locks, are used like any library.
    files: BTreeSet<String>,
}

impl Scheduler {
    /// All those that a program has, as one. `starts` are the calls that have started its threads, and
    /// `stacks` those that it has been seen in, each with the innermost first.
    pub fn find(starts: &[Vec<Call>], stacks: &[Vec<Call>]) -> Self {
        let starter = |calls: &Vec<Call>| {
            let call: &Call = calls.iter().find(|call| call.owner < Owner::Std)?;
            (call.owner == Owner::Dependency).then(|| call.source.package())
        };
        let packages: BTreeSet<&str> = starts.iter().filter_map(starter).collect();
        let is_own = |call: &&Call| {
            call.owner == Owner::Dependency && packages.contains(call.source.package())
        };
        let mut scheduler: Self = Self::default();
        for calls in stacks {
            let callers = calls.iter().skip_while(|call| !is_own(call));
            let clients = callers.filter(|call| call.owner == Owner::Dependency && !is_own(call));
            (scheduler.clients).extend(clients.map(|call| call.source.package().to_owned()));
        }
        for calls in stacks {
            let callers = calls.iter().skip_while(|call| !scheduler.is_task(call));
            let files: Vec<&Call> = callers.filter(is_own).collect();
            (scheduler.files).extend(files.iter().map(|call| call.source.file.to_owned()));
        }
        scheduler
    }

    fn is_task(&self, call: &Call) -> bool {
        call.owner <= Owner::Member || self.clients.contains(call.source.package())
    }

    /// Where a thread that is in `calls` has entered the scheduler's own code, if it runs that. It may have
    /// come by way of other files, as to start a task. One file alone may then be a mere wrapper.
    pub fn entry<'a>(&self, calls: &'a [Call]) -> Option<&'a Call> {
        let libraries = calls.iter().take_while(|call| !self.is_task(call));
        let libraries = libraries.filter(|call| call.owner == Owner::Dependency);
        let is_own = |call: &&Call| self.files.contains(call.source.file);
        let entry: &Call = libraries.clone().filter(is_own).last()?;
        let is_direct: bool = libraries.clone().last().is_some_and(|call| is_own(&call));
        let mut own = libraries.filter(is_own);
        (is_direct || own.any(|call| call.source.file != entry.source.file)).then_some(entry)
    }
}
