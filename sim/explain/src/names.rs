//! What the words at each address are called, from the point of view of the thread that uses them.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fmt;

use raw_lock::Event;
use rustc_hash::FxHashMap;
use sim_model::ledger::Naming;
use sim_seam::Region;

/// What a piece of memory is to the thread that uses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Role {
    LockWord,
    OwnNode,
    PredecessorsNode,
    SuccessorsNode,
    ProtectedData,
    Other,
    /// The line that starts here, in a trace without names.
    Address(u64),
    /// Something of a whole program's.
    Object(&'static str),
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::LockWord => "lock word",
            Self::OwnNode => "own node",
            Self::PredecessorsNode => "predecessor's node",
            Self::SuccessorsNode => "successor's node",
            Self::ProtectedData => "protected data",
            Self::Other => "other lines",
            Self::Object(name) => name,
            Self::Address(address) => return write!(formatter, "{address:#x}"),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Field {
    Named(&'static str),
    /// From the start of the lock, or of the line.
    Offset(u64),
    Unnamed,
}

impl fmt::Display for Field {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => formatter.write_str(name),
            Self::Offset(offset) => write!(formatter, "byte {offset}"),
            Self::Unnamed => formatter.write_str("unnamed"),
        }
    }
}

/// A word's name in reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Label {
    pub(crate) role: Role,
    pub(crate) field: Field,
}

impl Default for Label {
    fn default() -> Self {
        Self {
            role: Role::Other,
            field: Field::Unnamed,
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} ({})", self.role, self.field)
    }
}

struct Node {
    owner: usize,
    /// Its owner's `place` when it last queued.
    place: u64,
    fields: &'static [(usize, &'static str)],
}

#[derive(Default)]
struct Thread {
    /// The node that it has announced, but not yet queued with.
    joining: Option<u64>,
    /// Counts up in the order in which threads last joined a queue.
    place: u64,
}

/// What the words at each address are called.
#[derive(Default)]
pub struct Names {
    /// If set, memory is named by its address, in lines of this size.
    line_bytes: Option<u64>,
    /// Each with its size.
    regions: BTreeMap<u64, (u64, Region)>,
    fields: BTreeMap<u64, &'static str>,
    nodes: BTreeMap<u64, Node>,
    threads: FxHashMap<usize, Thread>,
    joins: u64,
}

impl Names {
    pub fn by_address(line_bytes: u64) -> Self {
        Self {
            line_bytes: Some(line_bytes),
            ..Self::default()
        }
    }

    /// How many things have a name.
    pub fn count(&self) -> usize {
        self.regions.len() + self.fields.len() + self.nodes.len()
    }

    pub fn region(&mut self, address: usize, size: usize, region: Region) {
        self.regions.insert(address as u64, (size as u64, region));
    }

    pub fn event(&mut self, thread: usize, event: Event) {
        match event {
            Event::Field { address, name } => drop(self.fields.insert(address as u64, name)),
            Event::Node { address, fields } => {
                let node: Node = Node {
                    owner: thread,
                    place: self.joins,
                    fields,
                };
                self.nodes.insert(address as u64, node);
                self.threads.entry(thread).or_default().joining = Some(address as u64);
            }
            Event::Gone { address, size } => {
                let range = address as u64..address.saturating_add(size) as u64;
                (self.nodes.extract_if(range.clone(), |_, _| true)).for_each(drop);
                self.fields.extract_if(range, |_, _| true).for_each(drop);
            }
            _ => {}
        }
    }

    /// The thread whose node starts at `address`.
    pub(super) fn owner(&self, address: u64) -> Option<usize> {
        self.nodes.get(&address).map(|node| node.owner)
    }

    /// The thread whose node has a field at `address`.
    pub(super) fn owner_of_field(&self, address: u64) -> Option<usize> {
        self.node_field(address).map(|(node, _)| node.owner)
    }

    fn node_field(&self, address: u64) -> Option<(&Node, &'static str)> {
        let (start, node): (&u64, &Node) = self.nodes.range(..=address).next_back()?;
        let field = node.fields.iter().find(|f| f.0 as u64 == address - start)?;
        Some((node, field.1))
    }
}

impl Naming for Names {
    type Label = Label;

    /// A thread's first read-modify-write after it announces a node is what puts it in the queue.
    fn note_read_modify_write(&mut self, thread: usize) {
        if let Some(thread) = self.threads.get_mut(&thread)
            && let Some(address) = thread.joining.take()
        {
            self.joins += 1;
            thread.place = self.joins;
            if let Some(node) = self.nodes.get_mut(&address) {
                node.place = self.joins;
            }
        }
    }

    fn label(&self, thread: usize, address: u64) -> Label {
        let label = |role: Role, field: Field| Label { role, field };
        if let Some(bytes) = self.line_bytes {
            let offset: u64 = address % bytes;
            return label(Role::Address(address - offset), Field::Offset(offset));
        }
        if let Some((node, name)) = self.node_field(address) {
            let place: u64 = self.threads.get(&thread).map_or(0, |thread| thread.place);
            let role: Role = match node.place.cmp(&place) {
                _ if node.owner == thread => Role::OwnNode,
                Ordering::Less => Role::PredecessorsNode,
                Ordering::Equal | Ordering::Greater => Role::SuccessorsNode,
            };
            return label(role, Field::Named(name));
        }
        let named: Option<Field> = self.fields.get(&address).copied().map(Field::Named);
        let region: Option<(u64, Region)> = (self.regions.range(..=address).next_back())
            .filter(|(start, (size, _))| address - *start < *size)
            .map(|(start, (_, region))| (address - start, *region));
        match region {
            Some((offset, Region::Lock(_))) => {
                label(Role::LockWord, named.unwrap_or(Field::Offset(offset)))
            }
            Some((_, Region::Counter(_))) => label(Role::ProtectedData, Field::Named("counter")),
            Some((_, Region::SharedLine { .. })) => {
                label(Role::ProtectedData, Field::Named("shared line"))
            }
            Some((_, Region::Pacing)) => label(Role::Other, Field::Named("pacing")),
            None => label(Role::Other, named.unwrap_or(Field::Unnamed)),
        }
    }
}
