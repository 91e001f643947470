//! Names for addresses, so that a timeline shows none.

use std::path::Path;

use raw_lock::Event;

use super::words::State;

/// A lock, a node or another block of the heap.
struct Object {
    start: usize,
    size: usize,
    kind: &'static str,
}

#[derive(Default)]
pub(crate) struct Names {
    objects: Vec<Object>,
    /// Each one's address, the address of its node if it has one, and its name.
    fields: Vec<(usize, Option<usize>, &'static str)>,
    /// Values that look like addresses of nothing known.
    strays: Vec<u64>,
}

impl Names {
    /// Says what the object at `start` is. One that is not on the heap is at least `size` long.
    pub(crate) fn classify(&mut self, start: usize, size: usize, kind: &'static str) {
        match self.objects.iter_mut().find(|object| object.start == start) {
            Some(object) if object.kind == "block" => object.kind = kind,
            Some(_) => {}
            None => self.objects.push(Object { start, size, kind }),
        }
    }

    pub(crate) fn learn(&mut self, event: Event) {
        match event {
            Event::Field { address, name } => self.fields.push((address, None, name)),
            Event::Node { address, fields } => {
                let last: usize = fields.iter().map(|field| field.0).max().unwrap_or(0);
                self.classify(address, last.saturating_add(1), "node");
                let place = |&(offset, name): &(usize, &'static str)| {
                    (address.wrapping_add(offset), Some(address), name)
                };
                self.fields.extend(fields.iter().map(place));
            }
            _ => {}
        }
    }

    /// The name of the object around `address`, and the offset within it.
    pub(crate) fn object(&self, address: usize) -> Option<(String, usize)> {
        let is_around = |object: &Object| address.wrapping_sub(object.start) < object.size;
        let index: usize = self.objects.iter().position(is_around)?;
        let Object { start, kind, .. } = self.objects[index];
        let is_alike = |object: &&Object| object.kind == kind;
        let number: usize = self.objects[..index].iter().filter(is_alike).count();
        let name: String = match self.objects.iter().filter(is_alike).count() {
            1 => kind.to_owned(),
            _ => format!("{kind}{number}"),
        };
        Some((name, address - start))
    }

    /// A word with no label and in no object is named after the file that first used it.
    pub(crate) fn word(&self, address: usize, words: &[State]) -> String {
        let field = self.fields.iter().find(|field| field.0 == address);
        let owner: usize = field.and_then(|field| field.1).unwrap_or(address);
        match (self.object(owner), field) {
            (Some((object, _)), Some((.., name))) => format!("{object}.{name}"),
            (Some((object, offset)), None) => format!("{object}+{offset}"),
            (None, Some((.., name))) => (*name).to_owned(),
            (None, None) => match words.iter().position(|word| word.address == address) {
                Some(index) => {
                    let file: &Path = Path::new(words[index].first_use.file());
                    format!("{}#{index}", file.file_stem().unwrap_or_default().display())
                }
                None => "an unused word".to_owned(),
            },
        }
    }

    /// A value of the word at `address`.
    pub(crate) fn value(&mut self, value: u64, address: usize, words: &[State]) -> String {
        let is_pointer: bool = words
            .iter()
            .any(|word| word.address == address && word.is_pointer);
        let target: usize = value as usize;
        let is_word: bool = words.iter().any(|word| word.address == target);
        match self.object(target) {
            Some((object, 0)) if is_pointer || !is_word => format!("&{object}"),
            _ if is_word => format!("&{}", self.word(target, words)),
            Some((object, offset)) => format!("&{object}+{offset}"),
            None if is_pointer && value == 0 => "null".to_owned(),
            None if (value as i64).unsigned_abs() <= u32::MAX.into() => (value as i64).to_string(),
            None => {
                if !self.strays.contains(&value) {
                    self.strays.push(value);
                }
                let earlier = self.strays.iter().take_while(|&&stray| stray != value);
                format!("value#{}", earlier.count())
            }
        }
    }
}
